"""Writes what follows from the declarations: the docs' tables and the reference app's defaults."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import tomli_w

from flower_aircomp.config.combinations import REFUSALS
from flower_aircomp.config.declaring import Declaration, declarations
from flower_aircomp.config.metrics import METRICS
from flower_aircomp.config.run_config import DECLARED, app_defaults
from flower_aircomp.reproductions.registry import REPRODUCTIONS
from flower_aircomp.schemes.registry import SCHEMES
from flower_aircomp.store.formats import FOLDER_KEY
from flower_aircomp.tasks.settings import TaskSettings

ROOT = Path(__file__).parents[1]
_OF_THE_TASK = {
    key: declared for key, declared in declarations(TaskSettings).items() if key not in DECLARED
}
_APP_CONFIG = "[tool.flwr.app.config]\n"


def _with_table(page: str, head: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Return a page in which the table under this head has these rows."""
    lines = [f"| {' | '.join(cells)} |\n" for cells in (head, *rows)]
    lines.insert(1, "|---" * len(head) + "|\n")
    page, count = re.subn(re.escape(lines[0]) + r"(\|.*\n)*", lambda _: "".join(lines), page)
    if count != 1:
        raise ValueError(f"The page should have one table with the head {lines[0]}")
    return page


def _default(declared: Declaration) -> str:
    value = tomli_w.dumps({"value": declared.default}).partition("=")[2].strip().strip('"')
    if len(value) > 20:
        return "see the meaning"
    return f"`{value.removesuffix('.0')}`" if value else ""


def _settings_page(page: str) -> str:
    ours = [
        (f"`{key}`", _default(declared), "yes" * declared.needs_prefix, declared.meaning)
        for key, declared in DECLARED.items()
    ]
    page = _with_table(page, ("key", "default", "needs the prefix", "meaning"), ours)
    of_the_task = [
        (f"`{key}`", _default(declared), declared.meaning) for key, declared in _OF_THE_TASK.items()
    ]
    page = _with_table(page, ("key", "default", "meaning"), of_the_task)
    seconds: dict[str, list[str]] = {}
    for refusal in REFUSALS:
        seconds.setdefault(refusal.first, []).append(refusal.second)
    refused = [(first, "; ".join(rest)) for first, rest in seconds.items()]
    return _with_table(page, ("this", "cannot go with"), refused)


def _run_folder_page(page: str) -> str:
    rows = [
        (f"`{key}`", metric.meaning, metric.groups.value, metric.rounds.value, metric.privacy.value)
        for key, metric in METRICS.items()
    ]
    return _with_table(
        page, ("key", "meaning", "over groups", "over rounds", "under privacy"), rows
    )


def _schemes_page(page: str) -> str:
    described = [
        (
            f"`{name}`",
            scheme.summary,
            ", ".join(f"`{key}={value}`" for key, value in scheme.settings.items()),
            scheme.paper,
            scheme.departs,
        )
        for name, scheme in SCHEMES.items()
    ]
    head = ("scheme", "what it does", "settings", "paper", "where ours departs")
    page = _with_table(page, head, described)
    checked = [
        (
            f"`{name}`",
            scheme.check.claim if scheme.check else "See its reproduction.",
            ", ".join(f"`{key}`" for key in (*scheme.tune, *scheme.tune_on_fading)),
        )
        for name, scheme in SCHEMES.items()
        if scheme.check or name in REPRODUCTIONS
    ]
    page = _with_table(page, ("scheme", "its check", "options worth tuning"), checked)
    claims = [(f"`{name}`", one.claim.replace("|", r"\|")) for name, one in REPRODUCTIONS.items()]
    return _with_table(page, ("name", "what is measured, and against what"), claims)


def _project(text: str) -> str:
    of_the_task = {key: declared.default for key, declared in _OF_THE_TASK.items()}
    config = tomli_w.dumps(app_defaults() | {FOLDER_KEY: ""} | of_the_task)
    return re.sub(re.escape(_APP_CONFIG) + r"(.+\n)*", lambda _: _APP_CONFIG + config, text)


def generated() -> dict[Path, str]:
    """Return the text that each of the files should have."""
    writers = {
        ROOT / "docs/settings.md": _settings_page,
        ROOT / "docs/run-folder.md": _run_folder_page,
        ROOT / "docs/schemes.md": _schemes_page,
        ROOT / "pyproject.toml": _project,
    }
    return {path: write(path.read_text(encoding="utf-8")) for path, write in writers.items()}


if __name__ == "__main__":
    for file, text in generated().items():
        if text != file.read_text(encoding="utf-8"):
            file.write_text(text, encoding="utf-8")
