"""`aircomp check`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from flower_aircomp.base.errors import SettingError
from flower_aircomp.cli.experiments import Assignments, ConfigFile


def check(
    words: Annotated[list[str], Argument(metavar="APP_DIR | SCRIPT.py [ARGS]", hidden=True)],
    rounds: Annotated[int, Option(min=1, help="How many rounds to compare.")] = 3,
    config: ConfigFile = None,
    assignments: Assignments = None,
) -> None:
    """Compare your program with stock Flower.

    It is played as stock Flower, and through a channel with no noise, fading or rounding, each time
    in a copy of its folder. The status is 0 if the models agree after each round, 1 if they do not,
    and 2 if it cannot be checked. All that follows SCRIPT.py is the script's own.
    """
    from flower_aircomp.experiments.check import verdict

    path = Path(words[0]).expanduser()
    if path.suffix == ".py" and not path.is_dir():
        if config or assignments:
            raise SettingError("--config and --set are for an app. Put a script's ARGS after it.")
        program = verdict.Program.of_script(path, words[1:])
    elif len(words) > 1:
        raise SettingError(f"An app takes no arguments. Put --set before {words[1]}.")
    else:
        program = verdict.Program.of_app(path, config, assignments or [])
    agrees, text = verdict.check(program, rounds)
    print(text)
    if not agrees:
        raise Exit(1)


def with_script_arguments_apart(words: list[str]) -> list[str]:
    """Put "--" before a script, so that the options after it stay its own."""
    for index, word in enumerate(words):
        if word == "--":
            break
        follows_set = index > 0 and words[index - 1] == "--set"
        is_value = word.startswith("-") or follows_set
        if word.endswith(".py") and not is_value:
            return [*words[:index], "--", *words[index:]]
    return words
