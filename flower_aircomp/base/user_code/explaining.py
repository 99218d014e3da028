"""Telling in words how a user's stage failed its checks."""

import contextlib
import traceback
from collections.abc import Iterator

from flower_aircomp.base.errors import AirCompError
from flower_aircomp.base.user_code.user_modules import is_users


@contextlib.contextmanager
def in_words(situation: str) -> Iterator[None]:
    """Turn any failure into an `AssertionError` that tells the situation, and the user's line."""
    try:
        yield
    except (AssertionError, AirCompError) as error:
        raise AssertionError(f"{situation}: {error}") from error.__cause__
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        places = [f"in `{f.name}`, line {f.lineno}, " for f in frames if is_users(f.filename)]
        place = places[-1] if places else ""
        reason = f"{place}it raised {type(error).__name__}: {error}"
        raise AssertionError(f"{situation}: {reason}") from error
