"""Telling whether a stage has written one of its optional methods."""

import inspect


def has_method(stage: object, name: str, parameters: int) -> bool:
    """Whether the stage has a method of this name that takes so many parameters.

    A stage from before that method existed may use its name for an option, or for something else.
    """
    method = getattr(stage, name, None)
    if not inspect.ismethod(method):
        return False
    try:
        inspect.signature(method).bind(*range(parameters))
    except TypeError:
        return False
    return True
