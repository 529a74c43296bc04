"""The command line. Each command parses its flags, calls the package and prints."""

import gc
import os
import signal
import sys

import click

from mptp.base.errors import MptpError
from mptp.cli import (
    calibrate,
    compare,
    drive,
    edit,
    example,
    export,
    leaving,
    place_landmarks,
    show,
    simulate,
    solve,
    sweep,
    validate,
)
from mptp.cli.console import reporting


class _InOrder(click.Group):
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
        validate.validate,
        export.export,
        drive.drive,
        sweep.sweep,
        calibrate.calibrate,
        place_landmarks.place_landmarks,
    ],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(package_name="mptp", message="%(version)s", help="Show the version.")
def app() -> None:
    """Task and motion planning in belief space for mobile robots. Start with `mptp example office`."""


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its threads only cost memory on matrices this small
    gc.set_threshold(1_000_000, 20, 50)  # imports and searches make many objects and few cycles
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))  # so that other planners' processes are ended too
    leaving.prepare()
    leaving.leave(_run())


def _run() -> int:
    try:
        with reporting():
            return app(prog_name="mptp", standalone_mode=False) or 0
    except click.ClickException as error:
        error.show()
        return error.exit_code
    except click.Abort:
        return 130
    except MptpError as error:
        print(error, file=sys.stderr)
        return error.exit_code
    except MemoryError:
        print("The machine's memory ran out. Lower the density, or split the task.", file=sys.stderr)
        return 4
