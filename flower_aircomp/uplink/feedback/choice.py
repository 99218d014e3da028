"""Choosing the feedback."""

from flower_aircomp.config.client_settings import ClientSettings
from flower_aircomp.uplink.feedback.difference import DifferenceCoding
from flower_aircomp.uplink.feedback.error import ErrorFeedback
from flower_aircomp.uplink.feedback.plain import Feedback


def choose_feedback(settings: ClientSettings) -> Feedback:
    """Return the feedback that these settings ask for."""
    if settings.difference_coding:
        return DifferenceCoding(settings)
    if settings.error_feedback:
        return ErrorFeedback(settings)
    return Feedback(settings)
