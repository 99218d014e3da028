"""How a setting is declared. Its one field holds all that the rest of the package knows of it."""

from collections.abc import Callable
from typing import Any, NamedTuple

from pydantic import BeforeValidator, Field, PlainSerializer

from flower_aircomp.base.specs import Named, Options, clean
from flower_aircomp.codes import Code
from flower_aircomp.codes.registry import NO_CODE

AS_SPEC = PlainSerializer(str)
"""Writes a component into a config as its spec."""


class Declaration(NamedTuple):
    """What the field of a setting says of it, beside its type. See `setting`."""

    default: Any
    meaning: str
    needs_prefix: bool
    needs_channel: bool
    must_match: bool
    describes_app: bool
    of_scheme: bool
    in_template: bool
    in_apps: bool


def setting(
    default: Any,
    meaning: str,
    *,
    needs_prefix: bool = True,
    needs_channel: bool = True,
    must_match: bool = True,
    describes_app: bool = False,
    of_scheme: bool = False,
    in_template: bool = True,
    in_apps: bool = True,
    **limits: Any,
) -> Any:
    """Return the field of a setting. The keywords' defaults suit a new setting of the round.

    Parameters
    ----------
    default
        The value if the user gives none.
    meaning : str
        Its row in docs/settings.md, in Markdown.
    needs_prefix : bool
        Whether a run config must spell it with `aircomp-`. Every setting since 0.2 does, so that
        it cannot capture a key that a user's app had first.
    needs_channel : bool
        Whether it has no effect under `code=none`.
    must_match : bool
        Whether `recorded` refuses a strategy that uses another value than the run config has.
    describes_app : bool
        Whether `aircomp check` keeps its value when it makes the channel perfect.
    of_scheme : bool
        Whether every named scheme fixes it, if only at its default.
    in_template : bool
        Whether the app of `aircomp new` declares it.
    in_apps : bool
        Whether either of our apps declares it. Under plain `flwr run` a prefixed key overrides a
        scheme, so they must not declare one that a built-in scheme changes.
    **limits
        Pydantic's bounds on a number, such as `ge=1`.
    """
    declared = Declaration(
        default,
        meaning,
        needs_prefix,
        needs_channel,
        must_match,
        describes_app,
        of_scheme,
        in_template,
        in_apps,
    )
    extra: Any = {"declared": declared}
    return Field(default, json_schema_extra=extra, **limits)


def declarations(kind: type[Options]) -> dict[str, Declaration]:
    """Return the declaration of each setting of a class, by its key with hyphens."""
    extras: list[Any] = [field.json_schema_extra for field in kind.model_fields.values()]
    return {key: extra["declared"] for key, extra in zip(kind.option_keys(), extras, strict=True)}


def component(kind: type[Named], make: Callable[[str], Named]) -> BeforeValidator:
    """Accept a spec, which gets its clean form, or an object, which no registry needs to know."""

    def check(value: Any) -> Any:
        if isinstance(value, kind):
            return value
        if not isinstance(value, str):
            hint = f", as in {value.__name__}()" if isinstance(value, type) else ""
            raise ValueError(f"it should be a spec or an object of {kind.__name__}{hint}")
        return NO_CODE if kind is Code and clean(value) == NO_CODE else make(value).spec

    return BeforeValidator(check)


def built(given: Any, make: Callable[[str], Any]) -> Any:
    """Return the component that a setting holds as a spec or as an object."""
    return make(given) if isinstance(given, str) else given
