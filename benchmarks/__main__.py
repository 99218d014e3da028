"""Usage: python -m benchmarks [PART...]"""

import importlib
import os
import platform
import subprocess
import sys

PARTS = (
    "kernels",
    "direct",
    "crowd",
    "schemes",
    "intake",
    "rounds",
    "training",
    "grid",
    "tuning",
    "inline",
    "draws",
    "loading",
    "startup",
    "models",
    "clients",
    "endurance",
    "superlink",
)


def main() -> None:
    """Run the named parts, or all."""
    parts = sys.argv[1:] or PARTS
    if unknown := set(parts) - set(PARTS):
        sys.exit(f"There is no part {unknown.pop()!r}. Choose from: {', '.join(PARTS)}.")
    if len(parts) > 1:
        for part in parts:  # each in a process of its own, so that none weighs another's memory
            subprocess.run([sys.executable, "-m", "benchmarks", part], check=True)
        return
    os.environ.update(OMP_NUM_THREADS="1", FLWR_LOG_LEVEL="ERROR", FLWR_TELEMETRY_ENABLED="0")
    module = importlib.import_module(f"benchmarks.{parts[0]}")
    machine = f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}"
    print(f"{parts[0]} ({machine}): {module.__doc__}", flush=True)
    module.main()


if __name__ == "__main__":
    main()
