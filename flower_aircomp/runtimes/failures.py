"""How a run's process tells of its failure, and how the launcher learns the cause."""

import contextlib

from flower_aircomp.base.errors import AirCompError
from flower_aircomp.base.events.event import Failure
from flower_aircomp.base.events.failures import Exited, Killed, Raised, Refusal
from flower_aircomp.base.processes.ending import KILLED
from flower_aircomp.base.processes.logs import Logged
from flower_aircomp.store.events import EventFile


def failure_of(error: BaseException, who: str = "The ServerApp") -> Failure:
    """Return the event for an error that ended a run. `who` names the code that raised it."""
    if isinstance(error, AirCompError):
        return Refusal(str(error))
    return Raised(who, f"{type(error).__name__}: {error}")


def report(failure: Failure, events: EventFile) -> None:
    """Leave a failure for the launcher."""
    with contextlib.suppress(AirCompError):  # the launcher notices a full disk by itself
        events.add(failure)


def cause_of_failure(child: Logged, events: EventFile | None = None) -> Failure:
    """Return why a child ended with a status other than 0. The first failure caused any other."""
    for event in events.read() if events else ():
        if isinstance(event, Failure):
            return event
    status = child.wait() or 0
    if status == KILLED:
        return Killed()
    last_line = child.output().strip().rpartition("\n")[2]
    return Exited(status, last_line or "(none)")
