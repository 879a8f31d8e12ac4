"""Running the command line in this process."""

import contextlib
import io
from dataclasses import dataclass

from selenodesy.cli.main import main


@dataclass
class Run:
    status: int
    out: str
    err: str


def run(*arguments):
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            main([str(argument) for argument in arguments])
        except SystemExit as stop:
            return Run(stop.code or 0, out.getvalue(), err.getvalue())
    raise AssertionError("the command did not exit")
