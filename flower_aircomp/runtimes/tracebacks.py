"""Finding in a run's logs where the user's own code failed."""

import re
from pathlib import Path

from flower_aircomp.base.user_code.user_modules import is_users
from flower_aircomp.runtimes.app import PROJECT

_TRACEBACK = re.compile(r"Traceback \(most recent call last\):\n((?:  .*\n)+)(.*)")
_FRAME = re.compile(r'  File "(.*?)", line .*\n(?:    .*\n)*')
_CONTAINER = re.compile(r"^\S+ +\| ", re.MULTILINE)
_OURS = ("/python3.", *(f"{PROJECT}/{side}_app/" for side in ("server", "client")))
_READ_BYTES = 2**16


def users_traceback(logs: Path, since: float) -> str:
    """The user's frames of the last error that passed through them, unless it was a refusal."""
    for log in sorted(logs.glob("*.log"), key=lambda log: log.name != "server.log"):
        if log.stat().st_mtime < since:
            continue
        with log.open("rb") as file:
            file.seek(max(0, log.stat().st_size - _READ_BYTES))
            text = _CONTAINER.sub("", file.read().decode(errors="replace"))
        for frames, error in reversed(_TRACEBACK.findall(text)):
            users_frames = [
                frame[0]
                for frame in _FRAME.finditer(frames)
                if is_users(frame[1]) and not any(part in frame[1] for part in _OURS)
            ]
            if users_frames and not error.startswith(("flower_aircomp.", "flwr.")):
                return f"In your code:\n{''.join(users_frames)}{error}\n"
    return ""
