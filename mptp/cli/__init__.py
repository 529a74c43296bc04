"""The command line. Each command parses its flags, calls the package and prints."""

import gc
import os
import signal
import sys
from typing import Annotated

import typer

from mptp.cli import compare, example, export, show, simulate, solve, sweep, validate
from mptp.cli.console import reporting
from mptp.errors import MptpError

app = typer.Typer(
    help="Task and motion planning in belief space for mobile robots. Start with `mptp example office`.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    solve.solve,
    simulate.simulate,
    compare.compare,
    example.example,
    show.show,
    validate.validate,
    export.export,
    sweep.sweep,
):
    app.command()(command)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(version("mptp"))
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Show the version.")] = False,
) -> None:
    pass


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its threads only cost memory on matrices this small
    gc.set_threshold(200_000, 20, 50)  # imports and searches make many objects and few cycles
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))  # so that other planners' processes are ended too
    try:
        with reporting():
            app(prog_name="mptp")
    except MptpError as error:
        print(error, file=sys.stderr)
        sys.exit(error.exit_code)
    except MemoryError:
        print("The machine's memory ran out. Lower the density, or split the task.", file=sys.stderr)
        sys.exit(4)
    finally:
        gc.freeze()  # or the interpreter spends its last tenths of a second collecting numba
