"""The command line. Each command parses its flags, calls the package and prints."""

import gc
import os
import signal
import sys

import click

from mptp.base.errors import LimitError, MptpError
from mptp.cli import (
    calibrate,
    compare,
    compile_kernels,
    drive,
    edit,
    example,
    export,
    import_building,
    place_landmarks,
    popf,
    quick_exit,
    show,
    simulate,
    solve,
    sweep,
    validate,
)
from mptp.cli.console import reporting

# A shell reports a process that a signal ended as 128 plus the signal's number.
_INTERRUPTED = 128 + signal.SIGINT
_TERMINATED = 128 + signal.SIGTERM


class _InOrder(click.Group):
    """Lists the commands as they are given, where click would sort them by name."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)


@click.group(
    cls=_InOrder,
    commands=[
        solve.solve,
        simulate.simulate,
        compare.compare,
        example.example,
        edit.edit,
        show.show,
        import_building.import_building,
        validate.validate,
        export.export,
        drive.drive,
        popf.popf_overlay,
        popf.popf,
        sweep.sweep,
        calibrate.calibrate,
        place_landmarks.place_landmarks,
        compile_kernels.compile_kernels,
    ],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(package_name="mptp", message="%(version)s", help="Show the version.")
def app() -> None:
    """Plans what mobile robots do, in which order, and on paths where they will not get lost.

    Start with `mptp example office`.
    """


def main() -> None:
    """Set the process up for one short run, run the command that it was started with, and exit."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its threads only cost memory on matrices this small
    gc.set_threshold(1_000_000, 20, 50)  # imports and searches make many objects and few cycles
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(_TERMINATED))  # so that other planners' processes are ended too
    quick_exit.prepare()
    quick_exit.exit_with(run_command())


def run_command(args: list[str] | None = None) -> int:
    """Run one command and return its exit code. An expected failure is printed without a traceback.

    The arguments default to the process's own.
    """
    try:
        with reporting():
            return app(args, prog_name="mptp", standalone_mode=False) or 0
    except click.ClickException as error:
        error.show()
        return error.exit_code
    except click.Abort:
        return _INTERRUPTED
    except MptpError as error:
        print(error, file=sys.stderr)
        return error.exit_code
    except MemoryError:
        print("The machine's memory ran out. Lower the density, or split the task.", file=sys.stderr)
        return LimitError.exit_code
