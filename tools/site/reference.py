"""The site's reference pages, which are made from the docstrings."""

import importlib
import inspect
import pkgutil
from pathlib import Path
from typing import Any

from flower_aircomp import formulas
from flower_aircomp.base.registry import REGISTRIES
from flower_aircomp.config import round_settings  # noqa: F401  (it imports every registry)

_STAGES = ("transceivers", "channels", "compression", "codes", "impairments")
_RESULTS = ("direct.aircomp.Received", "results.run.Run", "results.study.Study")
_METHODS = (
    "AirComp.aggregate",
    "AirComp.download",
    "AirComp.state_dict",
    "AirComp.load_state_dict",
    "AirCompStrategy.from_run_config",
    "results.study.Study.plot",
    "results.study.Study.paired",
    "results.study.Study.latex",
)
_OVERRIDDEN = {
    "codes.Code": ("uses", "encode", "decode", "represent", "rescale"),
    "codes.DigitalCode": ("quantize", "modulate", "demodulate"),
    "compression.Compression": ("sent", "compress", "expand", "select", "pull_back"),
    "channels.Channel": ("gains", "link", "mean_gain", "mean_gain_in"),
    "transceivers.Transceiver": ("design", "decide"),
    "impairments.Impairment": ("download", "transmit", "receive"),
}
_DOCSTRING_ALONE = """\
    options:
      members: false
      show_bases: false
      show_root_heading: false
      show_root_toc_entry: false"""
OVERRIDDEN = [
    f"flower_aircomp.{kind}.{method}" for kind in _OVERRIDDEN for method in _OVERRIDDEN[kind]
]
"""The methods that the author of a stage writes."""


def resolve(path: str) -> Any:
    """What a dotted path names."""
    return pkgutil.resolve_name(path)


def exported() -> dict[str, list[str]]:
    """By heading, the paths of the public functions and classes."""
    packages = ["flower_aircomp", *(f"flower_aircomp.{stage}" for stage in _STAGES)]
    sections = {
        package: [f"{package}.{name}" for name in importlib.import_module(package).__all__]
        for package in packages
    }
    sections["Results"] = [f"flower_aircomp.{path}" for path in _RESULTS]
    sections[formulas.__name__] = [
        f"{formulas.__name__}.{name}"
        for name, member in inspect.getmembers(formulas, inspect.isfunction)
        if member.__module__ == formulas.__name__ and not name.startswith("_")
    ]
    return sections


def built_in() -> dict[str, dict[str, type]]:
    """By setting, our stages by their names."""
    return {
        registry.setting: {name: registry[name] for name in registry.built_in}
        for registry in REGISTRIES
    }


def public_paths() -> list[str]:
    """Of all that the reference has to describe in full."""
    names = [path for paths in exported().values() for path in paths]
    kinds = [kind for members in built_in().values() for kind in members.values()]
    stages = [f"{kind.__module__}.{kind.__name__}" for kind in kinds]
    return [*names, *(f"flower_aircomp.{method}" for method in _METHODS), *stages]


def _entry(path: str) -> str:
    """`Code` has most of its optional members from its base classes."""
    options = "\n    options:\n      inherited_members: true" if path.endswith(".Code") else ""
    return f"::: {path}{options}"


def api_page() -> str:
    """The public names."""
    blocks = ["# API reference", "[The Python names](python.md) has an overview."]
    for heading, paths in exported().items():
        blocks.append(f"## {heading}")
        blocks += map(_entry, paths)
    return "\n\n".join(blocks)


def stages_page() -> str:
    """Each built-in stage, under the name by which a setting chooses it."""
    blocks = [
        "# Built-in stages",
        "In a spec an option has hyphens, as in `rician:k-db=3`. In Python it has underscores.",
    ]
    for setting, members in built_in().items():
        blocks.append(f"## {setting}")
        for name, kind in members.items():
            blocks.append(f"### {setting}={name} {{#{setting}-{name}}}")
            blocks.append(f"::: {kind.__module__}.{kind.__name__}\n{_DOCSTRING_ALONE}")
    return "\n\n".join(blocks)


def stage_anchors() -> dict[Path, str]:
    """By the file of each built-in stage, its place in `stages_page`."""
    return {
        Path(inspect.getfile(kind)).resolve(): f"{setting}-{name}"
        for setting, members in built_in().items()
        for name, kind in members.items()
    }
