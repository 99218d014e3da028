"""MkDocs hooks: the README as the first page, linked files as pages, the API, and formulas."""

import os
import re
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

from tools.site import reference
from tools.site.diagram import sequence_diagram

ROOT = Path(__file__).parents[2]
DOCS = ROOT / "docs"
_LINK = re.compile(r"\]\((?!\w+:|#)([^)#]+)")
_AT_THE_ROOT = {"index.md": ROOT / "README.md", "changelog.md": ROOT / "CHANGELOG.md"}
_STAGE_ANCHORS = reference.stage_anchors()


def _source(uri: str) -> Path:
    """Where a page's links start from."""
    return _AT_THE_ROOT.get(uri, DOCS / uri)


def _uri(target: Path) -> str:
    """Where a file is on the site. A stage's file stands for its entry in the reference."""
    if target in _STAGE_ANCHORS:
        return f"stages.md#{_STAGE_ANCHORS[target]}"
    if target.is_relative_to(DOCS):
        return target.relative_to(DOCS).as_posix()
    name = target.relative_to(ROOT).as_posix().lstrip(".")
    pages = {source: uri for uri, source in _AT_THE_ROOT.items()}
    return pages.get(target, f"files/{name}.md")


def _listing(target: Path) -> str:
    files = sorted(target.iterdir()) if target.is_dir() else [target]
    parts = (
        f'````{file.suffix[1:]} title="{file.name}"\n{file.read_text("utf-8")}````'
        for file in files
    )
    return "\n\n".join([f"# {target.relative_to(ROOT).as_posix()}", *parts])


def on_files(files: Files, config: Any) -> Files:
    """Add the pages that have no file under docs/."""
    made = {
        **{uri: source.read_text("utf-8") for uri, source in _AT_THE_ROOT.items()},
        "api.md": reference.api_page(),
        "stages.md": reference.stages_page(),
    }
    for page in (*_AT_THE_ROOT.values(), *DOCS.rglob("*.md")):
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
        lambda formula: f"<div>{convert(formula[1], display='block')}</div>",
        markdown,
    )
    markdown = re.sub(
        r"(?ms)^```mermaid$(.*?)^```$", lambda block: sequence_diagram(block[1]), markdown
    )
    # In a table, GitHub needs a backslash before a bar even in code, and Python-Markdown shows it.
    return re.sub(r"`[^`\n]*`", lambda code: code[0].replace("\\|", "|"), markdown)


def on_page_content(html: str, page: Page, **_: object) -> str:
    """Turn the names of pages in docstrings, such as docs/cell.md, into links."""
    if page.file.src_uri not in ("api.md", "stages.md"):
        return html
    return re.sub(r"\bdocs/([a-z-]+)\.md\b", r'<a href="\1.html">docs/\1.md</a>', html)
