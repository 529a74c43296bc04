"""Writes a folder that ROS 2 takes for the package `popf`, if it comes first on AMENT_PREFIX_PATH.

Its program is started in ROS's environment, whose PYTHONPATH may hold another numpy. So the script names the
interpreter, the module path and the kernels' cache as they are now, and takes none of them from its caller.
"""

import os
import shlex
import sys
from pathlib import Path

from mptp.base import kernel_cache
from mptp.base.errors import InputError
from mptp.base.files import check_writable, make_folder, write_atomically

_PROGRAM = "lib/popf/popf"
_INDEX_ENTRY = "share/ament_index/resource_index/packages/popf"
_HEAD = "#!/bin/sh\n# Written by `mptp popf-overlay`. Run that again after you move or upgrade mptp.\n"


def prepare_folder(folder: Path) -> None:
    """Make the overlay's folders, and refuse one that cannot be written or that holds another `popf`."""
    program = folder / _PROGRAM
    if os.pathsep in str(folder):
        raise InputError(f"{folder}: AMENT_PREFIX_PATH cannot list a folder with {os.pathsep!r} in its path")
    for path in (program, folder / _INDEX_ENTRY):
        make_folder(path.parent)
        check_writable(path)
    if program.is_file() and not _is_ours(program):
        raise InputError(f"{program}: will not be overwritten: mptp did not write it; choose a new folder")


def write_overlay(folder: Path, world: Path) -> None:
    """Write the program and its entry in the ament index. Both paths are absolute, and the folder is prepared."""
    program = folder / _PROGRAM
    write_atomically(program, os.fsencode(_script(folder, world)))
    program.chmod(0o755)
    write_atomically(folder / _INDEX_ENTRY, b"")


def _is_ours(program: Path) -> bool:
    if not os.access(program, os.R_OK):
        return False
    with program.open("rb") as file:
        return file.read(len(_HEAD)) == _HEAD.encode()


def _script(folder: Path, world: Path) -> str:
    start = f"import sys; sys.path[:] = {_module_path()!a}; from mptp.cli import main; main()"
    command = [sys.executable, "-I", "-c", start, "popf", "--plans", str(folder / "plans"), "--world", str(world)]
    lines = []
    kernels = kernel_cache.folder()
    if kernels:
        cache = kernels.absolute().parents[1]  # in which they are in mptp/kernels
        lines.append(f"export NUMBA_CACHE_DIR={shlex.quote(str(cache))}")
    lines.append(f'exec {shlex.join(command)} "$@"')
    return _HEAD + "\n".join(lines) + "\n"


def _module_path() -> list[str]:
    """Where this process finds its modules, without the folder that it happens to be run in."""
    ours = str(kernel_cache.PACKAGE.parent)
    folders = [os.path.abspath(entry) for entry in sys.path]
    folders = [each for each in folders if each == ours or each != os.getcwd()]
    if ours not in folders:
        folders.append(ours)
    return folders
