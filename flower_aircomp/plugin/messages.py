"""What the strategy and the mod tell each other, as JSON in a ConfigRecord of their own."""

import importlib.metadata
from typing import Annotated, TypeVar

from flwr.app import ConfigRecord, RecordDict
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from flower_aircomp.base.errors import AirCompError

RECORD = "aircomp"
VERSION = importlib.metadata.version("flower-aircomp")

Size = Annotated[float, Field(ge=0, le=1e200)]


class Body(BaseModel):
    """A message's content."""

    model_config = ConfigDict(frozen=True, ser_json_inf_nan="constants")

    def to_record(self) -> ConfigRecord:
        """Wrap it for a RecordDict."""
        return ConfigRecord({"version": VERSION, type(self).__name__: self.model_dump_json()})


class Order(Body):
    """Step 2: transmit the update of this round."""

    round: int
    seed: int
    code: str
    snr_db: float
    invited: int
    key: int
    weight: float
    gains: list[float]
    """For each tensor, the factor that takes the update to the code's range, weight included."""
    limits: list[float] | None
    """For each tensor, where to clip the update first."""
    emulator: str
    tls: bool
    ticket: str = Field(repr=False)
    estimate: tuple[float, float]
    amplitude: float
    timeout: float


class Request(Body):
    """Step 1: train, keep the update, and report on it. With an `order`, transmit at once."""

    round: int
    code: str
    arrays_key: str
    weight_key: str
    bypass: str
    error_feedback: bool
    last_used: int
    """The last round whose model took in this client's update, or 0."""
    order: Order | None = None


class Receipt(Body):
    """The answer to an order."""

    clipped: int = 0
    failure: str = ""


class Report(Body):
    """The answer to a request."""

    key: int = Field(ge=0, lt=2**64)
    weight: Size
    peaks: list[Size]
    """Each tensor's largest magnitude."""
    levels: list[Size]
    """What the code scales by: the peaks again, or each tensor's root mean square."""
    receipt: Receipt | None = None


Wanted = TypeVar("Wanted", bound=Body)


def read(content: RecordDict, kind: type[Wanted]) -> Wanted | None:
    """The body of this kind in `content`, if there is one."""
    record = content.config_records.get(RECORD)
    if record is None:
        return None
    if record.get("version") != VERSION:
        raise AirCompError(
            f"flower-aircomp {VERSION} got a message from version {record.get('version')!s}. "
            "Install the same version on the server and on every client."
        )
    if kind.__name__ not in record:
        return None
    try:
        return kind.model_validate_json(str(record[kind.__name__]))
    except ValidationError as error:
        problem = error.errors()[0]
        raise AirCompError(f"malformed message: {problem['loc']}: {problem['msg']}") from None
