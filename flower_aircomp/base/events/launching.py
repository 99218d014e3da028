"""Warnings about how a command was given."""

from flower_aircomp.base.events.event import RunWarning


class UnusedSetting(RunWarning):
    setting: str
    reason: str
    sentence = "{setting} has no effect with {reason}."


class ChangedUnderWay(RunWarning):
    what: str
    sentence = (
        "{what} while this run was under way, so it is pooled with no other run. Run it again."
    )


class SetAndVaried(RunWarning):
    key: str
    sentence = "{key} is both set and varied. It is varied, and the set value is not used."


class DownlinkInSweep(RunWarning):
    sentence = "A sweep sends no model, so an impairment of the downlink has no effect."


class NoWorkers(RunWarning):
    sentence = "The scheduler has no workers. The runs wait until some connect."
