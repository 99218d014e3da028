"""The `aircomp` command: arguments and printing.

Each command imports what it needs when it runs, so that `--help` and a typo are answered at once.
"""

import signal
import sys

import typer

from flower_aircomp.cli import analysis, emulator, experiments
from flower_aircomp.errors import AirCompError, SettingError

app = typer.Typer(
    help="Federated learning over an emulated wireless channel.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command()(experiments.run)
app.command()(experiments.compare)
app.command()(experiments.report)
app.command()(experiments.new)
app.command(context_settings={"allow_extra_args": True})(analysis.sweep)
app.command()(analysis.reproduce)
app.command()(analysis.plan)
app.command()(analysis.codes)
app.command()(emulator.emulator)


def main() -> None:
    """Run a command. The status is 2 for a setting that is refused, and 1 for a failure."""
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        app(prog_name="aircomp")
    except (AirCompError, OSError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, SettingError) else 1)
