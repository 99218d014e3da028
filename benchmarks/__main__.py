"""Usage: python -m benchmarks [PART...]"""

import importlib
import os
import platform
import sys

PARTS = ("kernels", "intake", "rounds", "startup", "models", "clients", "endurance", "superlink")


def main() -> None:
    """Run the named parts, or all."""
    if unknown := set(sys.argv[1:]) - set(PARTS):
        sys.exit(f"There is no part {unknown.pop()!r}. Choose from: {', '.join(PARTS)}.")
    os.environ.update(OMP_NUM_THREADS="1", FLWR_LOG_LEVEL="ERROR", FLWR_TELEMETRY_ENABLED="0")
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    for part in sys.argv[1:] or PARTS:
        module = importlib.import_module(f"benchmarks.{part}")
        print(f"\n{part}: {module.__doc__}", flush=True)
        module.main()


if __name__ == "__main__":
    main()
