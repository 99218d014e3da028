"""Writing a new Flower app with the plugin wired in."""

import re
import unicodedata
from pathlib import Path

import tomli_w

from flower_aircomp.base.errors import AirCompError
from flower_aircomp.config.run_config import app_defaults
from flower_aircomp.store.files import write_text, writing
from flower_aircomp.store.folder import is_occupied

_TEMPLATE = Path(__file__).with_name("template")


def write_app(folder: Path) -> None:
    """Write the app into a new or empty folder."""
    if is_occupied(folder):
        raise AirCompError(f"{folder} is not empty. Choose a new folder for the app.")
    # Flower takes only letters, digits and hyphens, and a letter first.
    plain = unicodedata.normalize("NFKD", folder.resolve().name).encode("ascii", "ignore").decode()
    name = re.sub(r"[^a-z0-9]+", "-", plain.lower()).lstrip("-0123456789")[:32].rstrip("-")
    name = "my-app" if name in ("", "flower-aircomp") else name
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
    for source in _TEMPLATE.glob("*.in"):
        text = source.read_text(encoding="utf-8").replace("APP-NAME", name)
        text = text.replace("AIRCOMP-SETTINGS\n", tomli_w.dumps(app_defaults(for_template=True)))
        write_text(folder / source.stem, text)
