"""Following a tutorial as its reader would."""

import os
import re
import subprocess

from tests.support import BIN, ROOT

APP = "docs/tutorials/your-flower-app.md"


def blocks(page, language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", (ROOT / page).read_text())


def follow(page):
    """The names that its Python leaves."""
    exec("\n".join(blocks(page, "python")), names := {"__name__": "__main__"})
    return names


def write_the_app(folder):
    (source,), (project,) = blocks(APP, "python"), blocks(APP, "toml")
    for change in (one.splitlines(keepends=True) for one in blocks(APP, "diff")):
        old, new = ("".join(line[1:] for line in change if line[0] != sign) for sign in "+-")
        assert source.count(old) == 1
        source = source.replace(old, new)
    (folder / "digits-app").mkdir()
    (folder / "digits-app/app.py").write_text(source)
    (folder / "digits-app/pyproject.toml").write_text(project)


def shell(commands, folder):
    env = os.environ | {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"}
    done = subprocess.run(
        ["bash", "-ec", commands], cwd=folder, env=env, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr
