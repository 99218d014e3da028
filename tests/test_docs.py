import importlib
import re

import pytest

import flower_aircomp
from tests.support import ROOT, doc_block, doc_blocks

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def anchors(page):
    titles = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_reference_has_every_exported_name():
    stages = ("codes", "compression", "channels", "transceivers")
    packages = [flower_aircomp, *(importlib.import_module(f"flower_aircomp.{s}") for s in stages)]
    listed = set(re.findall(r"`(\w+)", (ROOT / "docs/python.md").read_text()))
    assert {name for package in packages for name in package.__all__} <= listed


@pytest.mark.slow
def test_the_examples_of_the_reference_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in doc_blocks("docs/python.md"):
        exec(block, names)
    assert names["got"].mean.shape == (1000,)
    assert (len(names["both"]), len(names["rates"])) == (4, 4)
    assert (tmp_path / "figure.csv").exists()
    assert f"# {names['rate']:.3g}" in doc_block("docs/python.md", "balanced_error_rate")
