"""The ``selenodesy`` command: its subcommands, its log, and its exit status."""

from __future__ import annotations

import importlib
import logging
import sys
from typing import Annotated

import typer

from selenodesy._version import __version__
from selenodesy.cli import adjust
from selenodesy.errors import InputError, SelenodesyError

BAD_INPUT, CANNOT_BE_SOLVED = 2, 3

app = typer.Typer(
    help="Adjust geodetic control networks on the Moon.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command()(adjust.adjust)
app.command()(adjust.check)
for _name, _module in [
    ("import", "import_"),
    ("export", "export"),
    ("libration", "libration"),
    ("orbit", "orbit"),
    ("catalog", "catalog"),
    ("normals", "normals"),
    ("study", "study"),
]:
    try:
        app.add_typer(importlib.import_module(f"selenodesy.cli.{_module}").app, name=_name)
    except ModuleNotFoundError:
        pass
for _module, _names in [
    ("demo", ["demo"]),
    ("navigate", ["navigate"]),
    ("simulate", ["simulate", "analyse"]),
]:
    try:
        for _name in _names:
            app.command()(getattr(importlib.import_module(f"selenodesy.cli.{_module}"), _name))
    except (ModuleNotFoundError, AttributeError):
        pass


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"selenodesy {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    quiet: Annotated[bool, typer.Option("--quiet", "-q", help="Show no progress.")] = False,
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version.")
    ] = False,
) -> None:
    logging.getLogger("selenodesy").setLevel(logging.WARNING if quiet else logging.INFO)


class _ToStandardError(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        label = "warning: " if record.levelno >= logging.WARNING else ""
        typer.echo(f"{label}{record.getMessage()}", err=True)


def main(arguments: list[str] | None = None) -> None:
    """Run a command and exit: 0 when done, 2 for bad input, 3 for what cannot be solved."""
    log, handler = logging.getLogger("selenodesy"), _ToStandardError()
    level = log.level
    log.addHandler(handler)
    try:
        app(arguments, prog_name="selenodesy")
    except SelenodesyError as error:
        typer.echo(f"error: {error}", err=True)
        sys.exit(BAD_INPUT if isinstance(error, InputError) else CANNOT_BE_SOLVED)
    except MemoryError:
        typer.echo("error: out of memory. Use a larger machine, or --no-covariance.", err=True)
        sys.exit(CANNOT_BE_SOLVED)
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
