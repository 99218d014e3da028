"""Installing the package apart from the checkout."""

import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

from tests.support import ROOT


def call(*command, **options):
    return subprocess.run(list(map(str, command)), check=True, **options)


def snapshot(folder):
    """A git repository of the checkout as it stands."""
    listing = subprocess.check_output(
        ["git", "ls-files", "-coz", "--exclude-standard"], cwd=ROOT, text=True
    )
    for name in filter(None, listing.split("\0")):
        if (ROOT / name).is_file():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, folder / name)
    who = ("-c", "user.name=test", "-c", "user.email=test@example.invalid")
    for command in (["init", "-q"], ["add", "."], [*who, "commit", "-qm", "Snapshot"]):
        call("git", *command, cwd=folder)
    return folder


def build_wheel(folder):
    """Through an sdist, as a release is built."""
    source = snapshot(folder / "source")
    call(sys.executable, "-m", "build", "--no-isolation", "--outdir", folder, source)
    return next(folder.glob("*.whl"))


def install(requirement, folder):
    """A new environment with this package alone in it. It borrows the dependencies from ours."""
    call(sys.executable, "-m", "venv", "--without-pip", folder)
    (site,) = folder.glob("lib/python*/site-packages")
    (site / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    for command in Path(sys.executable).parent.glob("fl[ow][wr]*"):
        (folder / "bin" / command.name).symlink_to(command)
    flags = ("--quiet", "--no-index", "--no-deps", "--no-build-isolation", "--ignore-installed")
    call(folder / "bin/python", "-m", "pip", "install", *flags, requirement)
    return folder / "bin/aircomp", site
