"""The commands joined into one program, and its exit codes."""

import gc
import io
import sys
from importlib.metadata import version
from typing import Annotated

import typer

from flows.cli import events, files, operations, output, planning, studies
from tasks.errors import InputError, RunError

app = typer.Typer(
    add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
)
for _group in (files, planning, events, studies, operations):
    app.add_typer(_group.commands)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(version("setback"))
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Plan which homes to ask for a thermostat setback tomorrow, when, and by how much."""


def main() -> None:
    """Run the command line. Exit 2 for a mistake in the input and 1 for other failures, with one message."""
    # The libraries create a million objects on import. Garbage collection over them, during import and again
    # at exit, would add two seconds to a command.
    gc.set_threshold(50_000)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # for names that the locale cannot write
    try:
        app()
    except Exception as error:
        from botocore.exceptions import BotoCoreError

        from tasks.backfill import BackfillError

        if not isinstance(error, InputError | RunError | OSError | BotoCoreError):
            raise
        output.say(f"Error: {error}", "red", output.err)
        mistake = (
            error.input_errors_only if isinstance(error, BackfillError) else isinstance(error, InputError)
        )
        sys.exit(2 if mistake else 1)
    finally:
        gc.freeze()
