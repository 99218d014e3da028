"""The package as a user has it: from a wheel, outside the checkout."""

import subprocess
import sys
import sysconfig
from pathlib import Path


def install_wheel(folder: Path) -> Path:
    """Make an environment that borrows its dependencies from this one, and give its Python."""
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", folder], check=True)
    (packages,) = folder.glob("lib/python*/site-packages")
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps"]
    subprocess.run([*pip, "--target", packages, Path(__file__).parents[1]], check=True)
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    return folder / "bin/python"
