"""Spreads runs over local processes or a Dask cluster, and yields each row as it ends."""

import logging
import threading
import warnings
from collections import Counter, deque
from collections.abc import Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import contextmanager, suppress
from typing import Any

from mptp.analysis.studies.reader import Inputs, Run
from mptp.analysis.studies.runner import Row, blank_row, make_run
from mptp.base.errors import InputError, MptpError
from mptp.base.extras import needing
from mptp.base.processes import new_worker

Rows = Generator[tuple[Run, Row], None, None]  # in the order in which they end; closing it stops the workers

log = logging.getLogger(__name__)

_PATIENCE = 3.0  # seconds between two counts of a cluster's workers
_ATTEMPTS = 3  # a run that kills so many workers is itself to blame
_CONNECTING = 10  # seconds that a scheduler has to answer


def on_processes(runs: list[Run], inputs: dict[str, Inputs], workers: int) -> Rows:
    """Make the runs on so many local processes. A run whose worker dies is tried again on a new one."""
    warnings.filterwarnings("ignore", "A worker was restarted", module="loky")  # it does so between runs, harmlessly
    waiting = deque(runs)
    idle = [new_worker() for _ in range(min(workers, len(runs)))]
    busy: dict[Future, tuple[Run, Any]] = {}  # the run and the worker behind each future
    deaths = Counter[str]()  # by the run's key
    try:
        while waiting or busy:
            while waiting and idle:
                run = waiting.popleft()
                worker = idle.pop()
                try:
                    future = worker.submit(make_run, run, inputs[run.name])
                except RuntimeError:  # it died while idle
                    waiting.appendleft(run)
                    idle.append(new_worker())
                else:
                    busy[future] = (run, worker)
            for future in wait(busy, return_when=FIRST_COMPLETED).done:
                run, worker = busy.pop(future)
                if future.exception() is None:
                    idle.append(worker)
                    yield run, future.result()
                    continue
                idle.append(new_worker())
                deaths[run.key] += 1
                if deaths[run.key] < _ATTEMPTS:
                    waiting.appendleft(run)
                else:
                    yield run, blank_row(run, inputs[run.name], f"its worker died {_ATTEMPTS} times")
    finally:
        busy_workers = [worker for _, worker in busy.values()]
        for worker in idle + busy_workers:
            worker.shutdown(kill_workers=True)


def on_cluster(runs: list[Run], inputs: dict[str, Inputs], address: str) -> Rows:
    """Make the runs on the Dask cluster whose scheduler is at this address."""
    with needing("dask"):
        from distributed import Client, KilledWorker, as_completed
    try:
        client = Client(address, timeout=_CONNECTING, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"{address}: no Dask scheduler answers there: {error}") from None
    with client, _warning_of_no_workers(client, address):
        # The inputs go as tasks, not as scattered data, so that the scheduler can make them again when a worker dies.
        shared = {name: client.submit(_identity, _Sealed(each), pure=False) for name, each in inputs.items()}
        futures = {client.submit(_unsealed_run, _Sealed(run), shared[run.name], pure=False): run for run in runs}
        for future in as_completed(futures, loop=client.loop):
            run = futures.pop(future)
            try:
                row = future.result()
            except KilledWorker:
                row = blank_row(run, inputs[run.name], "its workers kept dying")
            except Exception as error:
                raise MptpError(f"{address}: the cluster failed; does every worker have this mptp? {error!r}") from None
            yield run, row


@contextmanager
def _warning_of_no_workers(client: Any, address: str) -> Iterator[None]:
    """Dask holds tasks in silence until a worker joins."""
    is_over = threading.Event()

    def watch() -> None:
        had_workers = True
        with suppress(Exception):  # a scheduler that is gone shows in the runs
            while not is_over.wait(_PATIENCE):
                has_workers = bool(client.nthreads())
                if had_workers and not has_workers:
                    log.warning(f"{address}: the scheduler has no workers; waiting for one (`dask worker {address}`)")
                had_workers = has_workers

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        is_over.set()


class _Sealed:
    """Keeps Dask from searching tuples and dicts for tasks."""

    def __init__(self, content: Any) -> None:
        self.content = content


def _identity(sealed: _Sealed) -> _Sealed:
    return sealed


def _unsealed_run(run: _Sealed, inputs: _Sealed) -> Row:
    return make_run(run.content, inputs.content)
