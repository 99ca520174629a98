"""The `mps-ld` command. Its modules import the numerics only once a subcommand runs."""

import logging
import os
import sys
import warnings
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from .. import __version__
from ..runtime.interrupts import has_abandoned_work
from . import clone, compile, dispersion, histories, relax, scan, solve, spectrum, transition
from .options import expand_groups
from .output import BAD_INPUT, FAILED, INTERRUPTED, notify
from .own_models import blame
from .typed import as_meant


class _Command(TyperCommand):
    def get_params(self, context: Any) -> list[Any]:
        return _without_flag_types(super().get_params(context))


class _Group(TyperGroup):
    def get_params(self, context: Any) -> list[Any]:
        return _without_flag_types(super().get_params(context))


def _without_flag_types(parameters: list[Any]) -> list[Any]:
    """A flag takes no value, so the help should show no type for it."""
    for parameter in parameters:
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""
    return parameters


app = typer.Typer(cls=_Group, add_completion=False, pretty_exceptions_enable=False)
for command in (
    solve.solve,
    spectrum.spectrum,
    dispersion.dispersion,
    scan.scan,
    scan.plot,
    transition.transition,
    clone.clone,
    clone.compare,
    histories.evolve,
    histories.sample,
    relax.autocorrelation,
    relax.persistence,
    compile.compile,
):
    app.command(cls=_Command)(expand_groups(command))


@app.callback(invoke_without_command=True)
def _root(
    context: typer.Context, version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False
) -> None:
    """Dynamical large deviations of stochastic chains.

    Exit status: 0 done, 2 bad input, 3 finished but not converged.
    """
    if version:
        print(f"mps-ld {__version__}")
        raise typer.Exit
    if context.invoked_subcommand is None:
        print(context.get_help())


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        notify(record.getMessage())


def run(arguments: list[str]) -> int:
    """Run a command line and return its exit status. An error is one line on stderr."""
    logger, handler = logging.getLogger("mps_ld"), _Notices()
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = lambda message, *_, **__: notify(f"Warning: {message}")
            return int(app(as_meant(arguments), prog_name="mps-ld", standalone_mode=False) or 0)
    except KeyboardInterrupt:
        return INTERRUPTED
    except typer.Abort as abort:
        # The parser also aborts on an EOFError, which is no interrupt.
        if isinstance(abort.__context__, EOFError):
            notify(f"Error: a file or pipe ended early: {abort.__context__}.")
            return FAILED
        return INTERRUPTED
    except BrokenPipeError:
        return FAILED
    except Exception as error:
        if place := blame(error):
            notify(f"Error: {place}")
            return BAD_INPUT
        if isinstance(error, ValueError | TypeError | OSError | MemoryError):
            notify(f"Error: {str(error) or 'out of memory.'}")
            return BAD_INPUT if isinstance(error, ValueError | TypeError | FileNotFoundError) else FAILED
        # The parser's errors; typer does not export their base class in every version.
        if not hasattr(error, "format_message"):
            raise
        notify(f"Error: {' '.join(error.format_message().split()).rstrip('.')}. See --help.")
        return BAD_INPUT
    finally:
        logger.removeHandler(handler)


def main() -> None:
    """The console script."""
    for stream in (sys.stdout, sys.stderr):
        # A terminal without ψ must not lose a finished result.
        stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    status = run(sys.argv[1:])
    if status == INTERRUPTED and has_abandoned_work():
        sys.stdout.flush()
        os._exit(status)
    sys.exit(status)
