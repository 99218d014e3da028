import functools
import http.server
import importlib
import json
import re
import subprocess
import sys
import threading

import pytest

import flower_aircomp
from tests import tutorials
from tests.support import ROOT, SIGMAS, browser_page, doc_block, doc_blocks
from tools.site import notebooks

PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])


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
    stages = ("codes", "compression", "channels", "transceivers", "impairments")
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


@pytest.mark.slow
def test_the_first_tutorial(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    names = tutorials.follow("docs/tutorials/first-experiment.md")
    assert names["one"].rounds["aircomp-heard"].min() < 10
    lowest = names["study"].summary.query("`snr-db` == -12").set_index("code")["accuracy"]
    assert lowest["analog:clip=0.5"] > lowest["analog"]
    assert "Clipped analog" in (tmp_path / "first.csv").read_text()
    assert "Warning" not in "".join(capfd.readouterr())


@pytest.mark.slow
def test_the_tutorial_of_a_scheme_and_the_readme(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    study = tutorials.follow("docs/tutorials/your-own-scheme.md")["study"]
    best, fair, _ = study.summary["accuracy"]
    assert fair > best
    assert study.clients["heard"].min() == 0
    assert "Warning" not in "".join(capfd.readouterr())
    assert len(tutorials.follow("README.md")["study"].tuned) == 6
    assert {"scheme.png", "figure.pdf"} <= {file.name for file in tmp_path.iterdir()}


@pytest.mark.slow
def test_the_tutorial_of_a_papers_table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    study = tutorials.follow("docs/tutorials/a-papers-table.md")["study"]
    assert (set(study.runs["channel_uses"]), len(study.tuned)) == ({48_100}, 12)
    assert "Proposed & " in (tmp_path / "table.tex").read_text()
    assert (tmp_path / "paper.pdf").exists()


def test_the_example_of_the_conventions():
    names = tutorials.follow("docs/conventions.md")
    loudest = (names["updates"] ** 2).mean(axis=1).max()
    assert names["mse"] == pytest.approx(loudest * names["formula"], rel=SIGMAS * (2e-5) ** 0.5)


@pytest.mark.slow
def test_the_tutorial_of_an_app(tmp_path):
    tutorials.write_the_app(tmp_path)
    printed = tutorials.shell("".join(tutorials.blocks(tutorials.APP, "sh")[:-1]), tmp_path)
    assert "Warning" not in printed
    assert (tmp_path / "runs/digits/figures/accuracy-by-snr-db.pdf").exists()
    assert flower_aircomp.load(tmp_path / "runs/digits").summary["accuracy"].max() > 0.85


@pytest.mark.parametrize("page", notebooks.PAGES, ids=lambda page: page.stem)
def test_a_notebook_is_that_of_its_page(page):
    stored = page.with_suffix(".ipynb").read_text()
    assert stored == notebooks.notebook(page), "run make generate"
    code = ["".join(c["source"]) for c in json.loads(stored)["cells"] if c["cell_type"] == "code"]
    assert code == [block.strip() for block in tutorials.blocks(page, "python")]


@pytest.mark.slow
def test_the_site_in_a_browser(tmp_path):
    subprocess.run([sys.executable, "-m", "mkdocs", "build", "-d", tmp_path], cwd=ROOT, check=True)
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        home = f"http://127.0.0.1:{server.server_port}/"
        with browser_page(home, 1000, allowed=home) as page:
            page.keyboard.press("s")
            page.keyboard.type("shadowing")
            page.wait_for_selector(".md-search-result a[href*='cell.html']")
            shown = {
                "channels": "math mfrac",
                "architecture": "svg.diagram",
                "api": "text=sends one",
            }
            for name, selector in shown.items():
                page.goto(f"{home}{name}.html")
                assert page.locator(selector).first.bounding_box()["height"] > 10
            for file in (*tmp_path.glob("[a-z]*.html"), *tmp_path.glob("tutorials/*.html")):
                page.goto(home + file.relative_to(tmp_path).as_posix())
                assert "$$" not in page.inner_text("article")
                assert page.evaluate("document.documentElement.scrollWidth") <= 1000
        server.shutdown()
