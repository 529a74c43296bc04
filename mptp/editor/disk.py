"""Keeps the draft and the task up with the files on disk, and with every file that those name."""

import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager

from mptp.base.errors import InputError
from mptp.base.watch import Watch
from mptp.editor.draft import Draft
from mptp.editor.task import TaskFiles


class Disk:
    """How the files stand. While one cannot be read, the draft or the task stays as it last was.

    - `revision` counts the changes to files that the page does not write: maps, masks, the domain and so on.
    - `world_fault` says why the world, its maps or its jobs cannot be read, and `task_fault` the same of the PDDL.
    """

    def __init__(self, draft: Draft, task: TaskFiles | None) -> None:
        self._draft = draft
        self._task = task
        self._watch = Watch()
        self._watch.add(draft.path)  # a new world has no file to read yet
        self._own_files = {draft.path}
        if draft.jobs_file:
            self._own_files.add(draft.jobs_file.path)
        self._lock = threading.Lock()
        self._has_read = False
        self.revision = 0
        self.world_fault = ""
        self.task_fault = ""

    def noting(self) -> AbstractContextManager[None]:
        """Watch the files that the block reads from now on."""
        return self._watch.noting()

    @contextmanager
    def up_to_date(self) -> Iterator[None]:
        """Read the files again if any has changed. No other thread does so, or saves, during the block."""
        with self._lock, self.noting():
            changed = set(self._watch.changed())
            if changed - self._own_files:
                self.revision += 1
            if changed or not self._has_read:
                self.world_fault = _fault_of(self._draft.read)
                if self._task:
                    self.task_fault = _fault_of(self._task.load)
                self._has_read = True
            yield


def _fault_of(read: Callable[[], None]) -> str:
    try:
        read()
    except InputError as error:
        return str(error)
    return ""
