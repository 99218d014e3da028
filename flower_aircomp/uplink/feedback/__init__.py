"""What links a client's updates from round to round: nothing, an error, or a reference.

Each is one object, with the client's half and the server's half side by side.
"""

from flower_aircomp.codes import Code
from flower_aircomp.compression import Compression
from flower_aircomp.uplink.feedback.difference import DifferenceCoding
from flower_aircomp.uplink.feedback.error import ErrorFeedback
from flower_aircomp.uplink.feedback.plain import Feedback


def make_feedback(
    code: Code, compression: Compression, error_feedback: bool, difference_coding: bool
) -> Feedback:
    """Choose the feedback that the settings ask for."""
    if difference_coding:
        return DifferenceCoding(code, compression)
    if error_feedback:
        return ErrorFeedback(code, compression)
    return Feedback(code, compression)
