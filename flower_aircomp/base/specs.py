"""Specs such as `balanced:base=3,digits=3`, and settings as people type them."""

import functools
import re
import unicodedata
from collections.abc import Mapping
from typing import (
    TYPE_CHECKING,
    Annotated,
    Any,
    ClassVar,
    Literal,
    TypeVar,
    get_args,
    get_origin,
)

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PydanticSchemaGenerationError,
    PydanticUserError,
    ValidationError,
)

from flower_aircomp.base.errors import SettingError, suggest

_DASHES = dict.fromkeys([*range(0x2010, 0x2016), 0x2212], "-")
_QUOTES = "\"'\u2018\u2019\u201c\u201d\u201e"
# These keep their letter case, and their commas up to the next option.
_VERBATIM = re.compile(r"(?<=[:,])\s*(path|variable)\s*=(.*?)(?=,[\w\s-]+=|$)", re.IGNORECASE)


def clean(text: str) -> str:
    """Undo what a word processor does to a word or a number: case, dashes, quotes and spaces."""
    plain = unicodedata.normalize("NFKC", text).translate(_DASHES).replace("\u221e", "inf")
    return plain.replace("\ufeff", "").replace("\u200b", "").strip().strip(_QUOTES).strip().lower()


@functools.lru_cache(maxsize=1024)
def clean_key(text: str) -> str:
    """The one spelling of a key.

    >>> clean_key(" SNR_dB")
    'snr-db'
    """
    return re.sub(r"[_\s]+", "-", clean(text))


def clean_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Collect `pairs` under their clean keys; a key given twice is ambiguous."""
    spellings: dict[str, str] = {}
    for key, _ in pairs:
        first = spellings.get(clean_key(key))
        if first is not None:
            how = "" if first == key else f", as '{first}' and as '{key}'"
            raise SettingError(f"'{clean_key(key)}' is given twice{how}. Keep one.")
        spellings[clean_key(key)] = key
    return {clean_key(key): value for key, value in pairs}


def read_number(value: Any) -> Any:
    """Prepare a typed number for parsing, and refuse what might mean two things."""
    if isinstance(value, bool):
        raise ValueError("it should be a number")
    if not isinstance(value, str):
        return value
    text = re.sub(r"^([+-])\s+", r"\1", clean(value))
    if re.fullmatch(r"[+-]?[\d.]+(,\s*[+-]?[\d.]+)+", text):
        raise ValueError(
            "a comma in a number is ambiguous; write one number, with a point for decimals"
        )
    return text


def _read_decibels(value: Any) -> Any:
    number = read_number(clean(value).removesuffix("db") if isinstance(value, str) else value)
    if str(number) == "nan":
        raise ValueError("it should be a number")
    return number


def _read_word(value: Any) -> Any:
    return clean(value) if isinstance(value, str) else value


Integer = Annotated[int, BeforeValidator(read_number)]
Real = Annotated[float, BeforeValidator(read_number)]
Decibels = Annotated[float, BeforeValidator(_read_decibels)]
Snr = Annotated[float, Field(ge=-100, allow_inf_nan=True), BeforeValidator(_read_decibels)]
Word = BeforeValidator(_read_word)
Switch = Annotated[bool, Word]


if TYPE_CHECKING:
    from pydantic._internal._model_construction import ModelMetaclass
else:
    ModelMetaclass = type(BaseModel)


class _OptionsClass(ModelMetaclass):
    """Explains a class that pydantic cannot make, for a user who does not know that library."""

    def __new__(cls, name: str, *arguments: Any, **keywords: Any) -> type:
        try:
            return super().__new__(cls, name, *arguments, **keywords)
        except PydanticUserError as error:
            if error.code not in ("model-field-missing-annotation", "model-field-overridden"):
                raise
            attribute = re.findall(r"[`'](\w+)", error.message)[0]
            raise SettingError(
                f"The attribute '{attribute}' of the class {name} needs a type annotation. Write "
                f"an option as `{attribute}: float = ...`, with its own type. Write a constant, "
                f"or the value of an inherited property, as `{attribute}: typing.ClassVar = ...`."
            ) from None


class Options(BaseModel, metaclass=_OptionsClass):
    """A frozen, validated set of options, whose keys are kebab-case in text."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    def __init__(self, **options: Any) -> None:
        try:
            super().__init__(**options)
        except ValidationError as error:
            raise SettingError(self._explain(error, options)) from None
        except PydanticSchemaGenerationError as error:
            kind = error.message.partition(" for ")[2].partition(". Set ")[0]
            raise SettingError(
                f"An option of {type(self).__name__} has the type {kind}, which a spec cannot "
                "hold. Give options as numbers, switches or text, and compute other values from "
                "them in a functools.cached_property."
            ) from None

    def __setattr__(self, name: str, value: Any) -> None:
        try:
            super().__setattr__(name, value)
        except ValidationError:
            raise SettingError(
                f"'{name}' cannot be assigned, since an object of {type(self).__name__} is frozen. "
                "Declare an option as an annotated attribute of the class, with no "
                "__init__. Keep what must last from round to round in a state, such as info.state."
            ) from None

    @classmethod
    def option_keys(cls) -> list[str]:
        """The options' names, as they are written in text."""
        return [field.replace("_", "-") for field in cls.model_fields]

    @classmethod
    def default_of(cls, key: str) -> Any:
        """An option's default, by its name in text."""
        return cls.model_fields[key.replace("-", "_")].default

    def to_config(self) -> dict[str, Any]:
        """The options under their kebab-case keys."""
        return dict(zip(self.option_keys(), self.model_dump().values(), strict=True))

    @classmethod
    def _explain(cls, error: ValidationError, options: dict[str, Any]) -> str:
        """Put the first of pydantic's complaints into a sentence."""
        problem = error.errors()[0]
        reason = problem["msg"].removeprefix("Value error, ").replace("Input should", "it should")
        reason = reason.replace(", unable to parse string as a number", "")
        reason = reason.replace(", unable to parse string as an integer", "").rstrip(".")
        if not problem["loc"] or isinstance(problem.get("ctx", {}).get("error"), SettingError):
            return reason if reason.endswith("?") else f"{reason}."
        field = str(problem["loc"][0])
        key = field.replace("_", "-")
        if problem["type"] == "extra_forbidden":
            return f"there is no option '{key}'. {suggest(key, cls.option_keys())}"
        if problem["type"] == "missing":
            return f"'{key}' is missing."
        annotation = cls.model_fields[field].annotation
        if get_origin(annotation) is Literal:
            hint = suggest(str(problem["input"]), map(str, get_args(annotation)))
            reason = reason if hint.startswith("Choose") else f"{reason}. {hint}"
        ending = "" if reason.endswith("?") else "."
        return f"{key}={options[field]!r} is not valid: {reason}{ending}"


class Named(Options):
    """Something that a spec names: a code, a channel or a partition."""

    name: ClassVar[str]

    @property
    def spec(self) -> str:
        """The shortest spec that builds this object again."""
        options = ",".join(
            f"{key.replace('_', '-')}={_write(key, getattr(self, key))}"
            for key, field in type(self).model_fields.items()
            if getattr(self, key) != field.default
        )
        return f"{self.name}:{options}" if options else self.name

    def __str__(self) -> str:
        return self.spec


def _write(key: str, value: object) -> str:
    return str(value) if key in ("path", "variable") else str(value).lower().removesuffix(".0")


Built = TypeVar("Built", bound=Named)


def split_spec(spec: str) -> tuple[str, dict[str, str]]:
    """Split a spec into its name and its options.

    >>> split_spec("Rician : K_dB = 3")
    ('rician', {'k-db': '3'})
    """
    pairs: list[tuple[str, str]] = []
    name, _, rest = clean(_VERBATIM.sub("", spec)).partition(":")
    for part in filter(str.strip, rest.split(",")):
        key, equals, value = part.partition("=")
        if not equals and pairs and part.strip()[0].isdigit():
            # A decimal comma: the option's own check names it.
            last_key, last_value = pairs.pop()
            pairs.append((last_key, f"{last_value},{part.strip()}"))
        elif not equals:
            raise SettingError(f"'{part.strip()}' should be key=value, as in name:key=1,other=2.")
        else:
            pairs.append((key.strip(), clean(value)))
    pairs += [(key, value.strip().strip(_QUOTES)) for key, value in _VERBATIM.findall(spec)]
    return clean_key(name), clean_keys(pairs)


def build(setting: str, spec: str, choices: Mapping[str, type[Built]]) -> Built:
    """Build what `spec` names among `choices`. `setting` says in errors what the spec was for."""
    try:
        name, options = split_spec(spec)
        if name not in choices:
            raise SettingError(f"no {setting} is named '{name}'. {suggest(name, choices)}")
        for key in options.keys() - set(choices[name].option_keys()):
            hint = suggest(key, choices[name].option_keys())
            raise SettingError(f"{name} has no option '{key}'. {hint}")
        for key, value in options.items():
            if re.fullmatch(r"[-\d.]+(,[-\d.]+){2,}|[1-9]\d*,\d+", value):
                raise SettingError(
                    f"a comma in a number is ambiguous. Write a decimal with a point. To try "
                    f"several values, compare with --vary {setting}.{key}={value}."
                )
        return choices[name](**{key.replace("-", "_"): value for key, value in options.items()})
    except SettingError as error:
        raise SettingError(f"{setting}={spec!r}: {error}") from None


def with_options(spec: Any, options: Mapping[str, Any]) -> str:
    """Change some options of `spec`, each given as `key.option`. None takes one out."""
    name, merged = split_spec(str(spec))
    for key, value in options.items():
        merged[key.partition(".")[2]] = value
    listed = ",".join(f"{key}={value}" for key, value in merged.items() if value is not None)
    return f"{name}:{listed}" if listed else name
