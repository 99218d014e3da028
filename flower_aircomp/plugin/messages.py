"""What the strategy and the mod tell each other, as JSON in a ConfigRecord of their own."""

import importlib.metadata
from collections.abc import Iterable
from typing import Annotated, Any, Self, TypeVar

from flwr.app import ConfigRecord, Message, MessageType, RecordDict
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from flower_aircomp.base.errors import AirCompError
from flower_aircomp.config.client_settings import ClientSettings
from flower_aircomp.uplink.layout import Layout
from flower_aircomp.uplink.scaling.choice import choose_scaling
from flower_aircomp.uplink.transmitter.announcement import Announcement, Shared
from flower_aircomp.uplink.transmitter.sending import Plan
from flower_aircomp.uplink.transmitter.transmitter import Transmitter
from flower_aircomp.uplink.transmitter.update import Sizes

RECORD = "aircomp"
VERSION = importlib.metadata.version("flower-aircomp")
SEVERAL_RECORDS = "several ArrayRecords"
LIKE_GRADIENTS = (
    "The clients' replies look like gradients or differences, since they are nearer to zero "
    "than to the model that was sent. Subtracting the model from them would make the noise as "
    "large as the model. If they are updates, set reply=update. If they are models, set reply=model"
)
SECURE_AGGREGATION = (
    "Secure aggregation cannot go over the air: its masks cancel only in an exact sum of integers, "
    "and the channel adds real numbers and noise. Remove secaggplus_mod and its workflow."
)

Size = Annotated[float, Field(ge=0, le=1e200)]


class Body(BaseModel):
    """A message's content."""

    model_config = ConfigDict(
        frozen=True, ser_json_inf_nan="constants", ser_json_bytes="base64", val_json_bytes="base64"
    )

    def to_record(self) -> ConfigRecord:
        """Wrap it for a RecordDict."""
        return ConfigRecord({"version": VERSION, type(self).__name__: self.model_dump_json()})


class TransmitterSpec(Body):
    """The settings from which a client builds the same `Transmitter` as the server has."""

    settings: dict[str, Any]
    """The fields of `ClientSettings`."""
    reports_norm: bool
    noise: float

    @classmethod
    def of(cls, transmitter: Transmitter) -> Self:
        """Describe the server's transmitter, without the impairments that only the server has."""
        settings = transmitter.settings.model_dump(include=set(ClientSettings.model_fields))
        settings["impairments"] = transmitter.impairments.spec
        return cls(
            settings=settings, reports_norm=transmitter.reports_norm, noise=transmitter.noise
        )

    def build(self) -> Transmitter:
        """Raises `SettingError` if this client lacks one of the components."""
        settings = ClientSettings(**self.settings)
        return Transmitter(settings, choose_scaling(settings), self.reports_norm, self.noise)


class Grant(Body):
    """Leave to transmit once in one slot."""

    plan: Plan
    ticket: str = Field(repr=False)


class Order(Body):
    """Step 2: transmit the update of this round."""

    transmitter: TransmitterSpec
    round: int
    client: int
    weight: float
    layout: str
    """The digest of the layout that the plans are for."""
    emulator: str
    tls: bool
    timeout: float
    signal: Grant | None
    """None for a client that the transceiver did not select."""
    exact: Grant | None
    """For the diagnostics' exact slot. Its outcome is not reported."""


class Request(Body):
    """Step 1: train, keep the update, and report on it. With an `order`, transmit at once."""

    run: str
    """Names the run, so that a client carries nothing over from another."""
    round: int
    transmitter: TransmitterSpec
    arrays_key: str
    weight_key: str
    subtract: bool
    """Whether the update is the reply minus what was sent, or the reply itself."""
    gradient_ratio: float
    """A reply looks like a gradient if its norm is below this share of its distance from the model.

    It is 0 if a setting says what the replies are.
    """
    bypass: str
    names: list[str]
    """Of the server's tensors, in the order in which they go over the air."""
    spared: list[str]
    """Those among them that bypass the channel whatever their names."""
    last_used: int = 0
    """The last round whose model took in this client's update."""
    last_invited: int = 0
    """The last round whose mean was divided by this client's weight too, heard or not."""
    last_idle: int = 0
    """The last round in which this client's weight was 0."""
    reference: str = ""
    """Under difference coding: the mark of this client's last plan that is in the server's sum."""
    shared: Any = None
    """What the stages share, as `Shared.to_json` gives it."""
    noise_seed: int = 0
    """Of any noise that the client adds."""
    hold_seconds: float
    """How long an order for this update may take to come."""
    order: Order | None = None

    @property
    def announcement(self) -> Announcement:
        """What all clients know of the round."""
        return Announcement(self.round, Shared.from_json(self.shared), self.noise_seed)


class Revision(Body):
    """Between the steps: prepare this round's update again, with the carry times `factor`."""

    request: Request
    layout: Layout
    weight: float
    factor: float


class Revised(Body):
    """The answer to a revision."""

    sizes: Sizes


class Plain(Body):
    """Train and reply as in stock Flower."""


class Receipt(Body):
    """The answer to an order."""

    clipped: int = 0
    slope: float | None = None
    failure: str = ""


class Report(Body):
    """The answer to a request."""

    client: int = Field(ge=0, lt=2**64)
    weight: Size
    received: int
    """The checksum of the arrays that it got."""
    layout: Layout
    like_update: bool
    """Whether the reply is far nearer to zero than to the model, as a gradient would be."""
    never_negative: list[str] = []
    """The tensors of the reply that go over the air and have no value below zero."""
    sizes: Sizes
    hidden_state: list[tuple[str, str]] = []
    """Each stage that remembered something while the client compressed, and where."""
    receipt: Receipt | None = None


def mark_as_plain(messages: Iterable[Message]) -> None:
    """Tell the mod, in each train message, to let the app reply as in stock Flower."""
    for message in messages:
        if message.metadata.message_type.partition(".")[0] == MessageType.TRAIN:
            message.content = RecordDict({**message.content, RECORD: Plain().to_record()})


Kind = TypeVar("Kind", bound=Body)


def read(content: RecordDict, kind: type[Kind]) -> Kind | None:
    """The body of this kind in `content`, if there is one."""
    record = content.get(RECORD)
    if not isinstance(record, ConfigRecord):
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
