"""The causes with which a run fails."""

from flower_aircomp.base.events.event import Failure


class Refusal(Failure):
    message: str
    sentence = "{message}"


class Raised(Failure):
    who: str
    error: str
    sentence = "{who} raised {error}"


class Killed(Failure):
    sentence = (
        "The run's process was killed. The system does that when it runs out of memory, and a "
        "cluster's scheduler does it at a job's limit of memory or time."
    )


class DiskFull(Failure):
    sentence = (
        "The disk is full. The last checkpoint is intact. Free some space, then use --resume."
    )


class Exited(Failure):
    status: int
    last_line: str
    sentence = "A process ended with status {status}. Its last line: {last_line}"
