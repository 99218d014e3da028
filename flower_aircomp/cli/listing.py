"""`aircomp list` and `codes`."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.text.progress import note
from flower_aircomp.cli.analysis import Form
from flower_aircomp.cli.experiments import Plugins
from flower_aircomp.results.printing import Format, print_rows

if TYPE_CHECKING:
    from flower_aircomp.base.registry import Registry


def list_stages(form: Form = Format.TABLE, plugins: Plugins = None) -> None:
    """List every component with its options' defaults, and the published schemes."""
    from flower_aircomp.base.registry import REGISTRIES
    from flower_aircomp.base.user_code.plugins import load_plugins
    from flower_aircomp.config import round_settings  # noqa: F401  (it imports every registry)

    load_plugins(plugins)
    members = {registry.setting: list(_members(registry, "name")) for registry in REGISTRIES}
    members["scheme"] = list(_schemes())
    if form is not Format.TABLE:
        print_rows([{"stage": key, **row} for key, rows in members.items() for row in rows], form)
        return
    for setting, rows in members.items():
        print(f"--set {setting}=\n")
        _print(rows, "name", "  ")
        print()


def codes(form: Form = Format.TABLE) -> None:
    """List the installed codes alone."""
    from flower_aircomp.codes.registry import CODES

    rows = list(_members(CODES, "code"))
    if form is Format.TABLE:
        _print(rows, "code", "")
    else:
        print_rows(rows, form)


def _members(registry: "Registry[Any]", column: str) -> Iterator[dict[str, str]]:
    for name in registry:
        try:
            kind = registry[name]
        except SettingError as error:
            note(f"Warning: {error}")
            continue
        options = [
            f"{key}={'?' if field.is_required() else str(field.default).lower()}"
            for key, field in zip(kind.option_keys(), kind.model_fields.values(), strict=True)
        ]
        about = (kind.__doc__ or "").strip().partition("\n")[0]
        yield {column: name, "options": ",".join(options), "about": about}


def _schemes() -> Iterator[dict[str, str]]:
    from flower_aircomp.schemes.registry import SCHEMES

    for name, scheme in SCHEMES.items():
        settings = " ".join(f"{key}={value}" for key, value in scheme.settings.items())
        yield {"name": name, "options": "", "about": f"{scheme.summary} It sets {settings}."}


def _print(rows: list[dict[str, str]], column: str, indent: str) -> None:
    for row in rows:
        spec = f"{row[column]}:{row['options']}".rstrip(":")
        print(f"{indent}{spec}\n{indent}    {row['about']}")
