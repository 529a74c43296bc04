"""Worker processes that never outlive the one that started them."""

import os
import signal
import threading
from typing import Any

from loky import ProcessPoolExecutor

_PARENT_CHECK = 0.5  # seconds between a worker's checks that its parent still lives


def new_worker() -> Any:
    """A process to `submit` work to. It is a pool of its own, so that its death costs no other work anything."""
    return ProcessPoolExecutor(1, initializer=_set_up_worker, initargs=(os.getpid(),))


def _set_up_worker(parent: int) -> None:
    """Leave Ctrl-C to the parent, and end with it even if it is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            threading.Event().wait(_PARENT_CHECK)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
