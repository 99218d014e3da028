"""The `aircomp` command: arguments and printing.

Each command imports what it needs when it runs, so that `--help` and a typo are answered at once.
"""

import gc
import signal
import sys
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from flower_aircomp.base.errors import AirCompError, SettingError
from flower_aircomp.cli import analysis, check, emulator, experiments, listing, supernode

app = typer.Typer(
    help="Federated learning over an emulated wireless channel.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


class _Command(TyperCommand):
    def get_help(self, ctx: Any) -> str:
        """Typer escapes brackets for Rich even in plain help."""
        return super().get_help(ctx).replace("\\[", "[")


class _CheckCommand(_Command):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        return super().parse_args(ctx, check.with_script_arguments_apart(args))


def _print_version(wanted: bool) -> None:
    if wanted:
        import importlib.metadata

        print(f"flower-aircomp {importlib.metadata.version('flower-aircomp')}")
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version and exit.")
    ] = False,
) -> None:
    pass


app.command(cls=_Command)(experiments.run)
app.command(cls=_Command)(experiments.compare)
app.command(cls=_Command)(experiments.report)
app.command(cls=_Command)(experiments.rank)
app.command(cls=_Command)(experiments.new)
app.command(cls=_CheckCommand)(check.check)
app.command(cls=_Command, context_settings={"allow_extra_args": True})(analysis.sweep)
app.command(cls=_Command)(analysis.reproduce)
app.command(cls=_Command)(analysis.plan)
app.command("list", cls=_Command)(listing.list_stages)
app.command(cls=_Command)(listing.codes)
app.command(cls=_Command)(emulator.emulator)
_PASS_ON = {"allow_extra_args": True, "ignore_unknown_options": True}
app.command(cls=_Command, context_settings=_PASS_ON)(supernode.supernode)


def main() -> None:
    """Run a command. The status is 2 for a setting that is refused, and 1 for a failure."""
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        app(prog_name="aircomp")
    except (AirCompError, OSError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, SettingError) else 1)
    finally:
        gc.freeze()  # or Python would look through all objects as it ends
