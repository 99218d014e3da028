"""MkDocs hooks: the README as the first page, linked files as pages, the API, and formulas."""

import importlib
import os
import re
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from mkdocs.structure.files import File, Files

from tools.site.diagram import sequence_diagram

ROOT = Path(__file__).parents[2]
DOCS = ROOT / "docs"
_LINK = re.compile(r"\]\((?!\w+:|#)([^)#]+)")
_PACKAGES = ("", ".transceivers", ".channels", ".compression", ".codes", ".impairments")


def _source(uri: str) -> Path:
    """Where a page's links start from."""
    return ROOT / "README.md" if uri == "index.md" else DOCS / uri


def _uri(target: Path) -> str:
    """Of a file of the project on the site."""
    if target.is_relative_to(DOCS):
        return target.relative_to(DOCS).as_posix()
    name = target.relative_to(ROOT).as_posix().lstrip(".")
    return "index.md" if name == "README.md" else f"files/{name}.md"


def _listing(target: Path) -> str:
    files = sorted(target.iterdir()) if target.is_dir() else [target]
    parts = (
        f'````{one.suffix[1:]} title="{one.name}"\n{one.read_text("utf-8")}````' for one in files
    )
    return "\n\n".join([f"# {target.relative_to(ROOT).as_posix()}", *parts])


def _api() -> str:
    lines = ["# API reference", "[The Python names](python.md) has an overview, with examples."]
    for name in (f"flower_aircomp{end}" for end in _PACKAGES):
        lines.append(f"## {name}")
        lines += [f"::: {name}.{one}" for one in importlib.import_module(name).__all__]
    results = ("results.study.Study", "uplink.aircomp.Received")
    return "\n\n".join([*lines, "## Results", *(f"::: flower_aircomp.{one}" for one in results)])


def on_files(files: Files, config: Any) -> Files:
    """Add the pages that have no file under docs/."""
    made = {"index.md": (ROOT / "README.md").read_text("utf-8"), "api.md": _api()}
    for page in (ROOT / "README.md", *DOCS.rglob("*.md")):
        for link in _LINK.findall(page.read_text("utf-8")):
            target = (page.parent / link).resolve()
            if target.exists() and _uri(target).startswith("files/"):
                made[_uri(target)] = _listing(target)
    for uri, content in made.items():
        files.append(File.generated(config, uri, content=content))
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    """Point links at the site's own pages, and render what GitHub would by a script."""
    if (uri := page.file.src_uri).startswith("files/"):
        return markdown

    def relinked(link: re.Match[str]) -> str:
        target = _uri((_source(uri).parent / link[1]).resolve())
        return f"]({Path(os.path.relpath(target, Path(uri).parent)).as_posix()}"

    markdown = _LINK.sub(relinked, markdown)
    markdown = re.sub(
        r"(?ms)^\$\$$(.*?)^\$\$$",
        lambda own: f"<div>{convert(own[1], display='block')}</div>",
        markdown,
    )
    markdown = re.sub(
        r"(?ms)^```mermaid$(.*?)^```$", lambda own: sequence_diagram(own[1]), markdown
    )
    # In a table, GitHub needs a backslash before a bar even in code, and Python-Markdown shows it.
    return re.sub(r"`[^`\n]*`", lambda own: own[0].replace("\\|", "|"), markdown)
