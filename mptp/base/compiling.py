"""What the user is told when a kernel has to be compiled."""

import logging
import zlib
from functools import cache

from mptp.base import kernel_cache, progress

log = logging.getLogger(__name__)


def announce() -> None:
    """Show on a terminal that a kernel is being compiled, and explain it if this user has not been told before."""
    if log.isEnabledFor(logging.INFO):
        _explain()
    progress.show("Compiling kernels", at_once=True)


@cache
def _explain() -> None:
    """A file in the cache says that this was done for these kernels, so other processes stay silent."""
    folder = kernel_cache.folder()
    if folder is None:
        log.info("Compiling kernels, as every run must: no cache folder can be written. Set XDG_CACHE_HOME to one.")
        return
    version = zlib.crc32(b"".join(kernel_cache.modules_with_kernels().values()))
    try:
        (folder / f"announced-{version:08x}").touch(exist_ok=False)
    except OSError:
        return
    log.info("Compiling kernels on first use, for up to a minute in all. `mptp compile` does them all at once.")
