"""All that a run needs in order to go on, in one file that holds no pickle.

checkpoint.npz is a zip file of state.json and GROUP/NAME.npy. The groups are "model", for FedAvgM
"current" and "momentum", and for the adaptive strategies "first-moment" and "second-moment".

state.json has the `format-version`, the `round`, `groups` with the arrays' names in order, and
`air`. That holds the last layout and ranges, the tensors taken for running statistics, each node's
key, each client's weight, energy, privacy loss and last counted round, the stages' `state`, the
references of difference coding, and the count of skipped rounds.

Since format 4 it also has these. The last three are in the form of the plugin's `state_codec.py`.

- `unsaved`: the names of the strategies and wrappers whose state it lacks.
- `clients-form`: the form in which the runtime gave the clients' state, or "" if it gave none.
- `strategies`: what the `state_dict` of each of the user's strategies and wrappers gave.
- `clients`: the clients' state.
- `server`: the ServerApp's own records and random generators.
"""

import contextlib
import json
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from flower_aircomp.base.errors import AirCompError
from flower_aircomp.store.files import write_archive
from flower_aircomp.store.formats import FORMAT_VERSION, check_format

_STATE = "state.json"


class Summary(NamedTuple):
    """What a checkpoint holds, for deciding whether a run can go on from it."""

    round: int
    unsaved: list[str]
    clients_form: str


def write(path: Path, state: Mapping[str, Any], members: Mapping[str, bytes]) -> None:
    """Replace the checkpoint with this state.json and these further members."""
    text = json.dumps({"format-version": FORMAT_VERSION, **state})
    write_archive(path, {_STATE: text.encode(), **members})


@contextlib.contextmanager
def opened(path: Path) -> Iterator[tuple[zipfile.ZipFile, dict[str, Any]]]:
    """Yield the archive and its state.json, and name a damaged file."""
    try:
        with zipfile.ZipFile(path) as archive:
            state = json.loads(archive.read(_STATE))
            check_format(state, path)
            yield archive, state
    except AirCompError:
        raise
    except (OSError, KeyError, ValueError, EOFError, zipfile.BadZipFile) as error:
        raise AirCompError(
            f"{path} is damaged ({error}). Remove it to run again from the first round."
        ) from None


def summary(path: Path) -> Summary:
    """Read what a checkpoint holds, without its arrays."""
    with opened(path) as (_, state):
        return Summary(state["round"], state.get("unsaved", []), state.get("clients-form", ""))
