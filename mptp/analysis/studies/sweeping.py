"""The outline of a study: make the runs that its folder still lacks, and write its tables.

Each run is saved under its key as soon as it ends. So a study that is killed loses only the runs that were under way.
"""

import logging
import time
from contextlib import closing, suppress
from pathlib import Path

import msgspec

from mptp.analysis.studies import summary
from mptp.analysis.studies.reader import Run, Study, read_study
from mptp.analysis.studies.runner import Row, blank_row
from mptp.analysis.studies.workers import Rows, on_cluster, on_processes
from mptp.base import progress
from mptp.base.compiled import core_count
from mptp.base.errors import InputError
from mptp.base.files import PathLike, check_writable, make_folder, write_atomically, write_json
from mptp.output.canvas import save_figure
from mptp.output.exports import csv_bytes

log = logging.getLogger(__name__)

_TABLE_PAUSE = 20  # results.csv is written often, but for at most one part in so many of the time


def run_study(path: PathLike, folder: Path, workers: int | None, scheduler: str | None) -> list[Row]:
    """Run the study on local `workers`, or on the Dask cluster of a `scheduler`. Returns a row for each run."""
    if workers is not None and (scheduler or workers < 1):
        raise InputError("give either a scheduler, or a number of workers that is at least 1")
    study = read_study(path)
    make_folder(folder / "runs")
    check_writable(folder / "results.csv")

    rows = _known_rows(study, folder)
    pending = [run for run in study.runs if run.key not in rows]
    if scheduler:
        new_rows = on_cluster(pending, study.inputs, scheduler)
    else:
        new_rows = on_processes(pending, study.inputs, workers or core_count())
    try:
        _collect(new_rows, rows, study, folder)
    finally:
        done = _write_results(rows, study, folder)

    _warn_of_failures(done)
    groups = summary.summarise(done)
    write_atomically(folder / "summary.csv", summary.summary_csv(groups))
    save_figure(lambda: summary.summary_figure(groups), folder / "summary.png")
    return done


def _known_rows(study: Study, folder: Path) -> dict[str, Row]:
    """By key, the rows that need no work: those that are saved, and those whose problem cannot be read."""
    rows = {}
    outdated = 0
    for run in study.runs:
        with suppress(OSError, msgspec.DecodeError):  # a run whose file is missing or damaged is made again
            saved = _file_of(run, folder).read_bytes()
            rows[run.key] = msgspec.json.decode(saved, type=Row)
            if _localiser_of(run, study) == "shipped" and "amcl" not in msgspec.json.decode(saved):
                outdated += 1
    if outdated:
        log.warning(
            f"{folder}: {outdated:,} saved runs are from a release that took every laser robot to have a tuned AMCL, "
            "and new runs have the shipped one; state `amcl` in their world to make them all again"
        )
    if rows:
        log.info(f"Resuming: {len(rows):,} of {len(study.runs):,} runs are done.")
    for run in study.runs:
        if run.name in study.unreadable:
            rows[run.key] = blank_row(run, None, study.unreadable[run.name])
    return rows


def _collect(new_rows: Rows, rows: dict[str, Row], study: Study, folder: Path) -> None:
    """Save each new row as it comes, and add it to `rows`."""
    progress.show_bar("Runs", len(rows), len(study.runs))
    table_is_due = 0.0
    with closing(new_rows):
        for run, row in new_rows:
            _save(row, run, study, folder)
            rows[run.key] = row
            progress.show_bar("Runs", len(rows), len(study.runs))
            now = time.monotonic()
            if now > table_is_due:
                _write_results(rows, study, folder)
                table_is_due = now + _TABLE_PAUSE * (time.monotonic() - now)


def _save(row: Row, run: Run, study: Study, folder: Path) -> None:
    """Save a row with its localiser, since a world that leaves that to the default has had two under one key."""
    fields = msgspec.structs.asdict(row)
    if localiser := _localiser_of(run, study):
        fields["amcl"] = localiser
    write_json(_file_of(run, folder), fields)


def _localiser_of(run: Run, study: Study) -> str | None:
    inputs = study.inputs.get(run.name)
    if inputs and inputs.world:
        return inputs.world.localiser_name or None
    return None


def _write_results(rows: dict[str, Row], study: Study, folder: Path) -> list[Row]:
    """Write results.csv, and return its rows, which are in the study's order."""
    done = [rows[run.key] for run in study.runs if run.key in rows]
    write_atomically(folder / "results.csv", csv_bytes(Row.__struct_fields__, map(msgspec.structs.astuple, done)))
    return done


def _warn_of_failures(rows: list[Row]) -> None:
    for status in ("error", "limit", "no plan"):
        messages = [row.message for row in rows if row.status == status]
        if messages:
            log.warning(f"{len(messages):,} of {len(rows):,} runs ended with {status!r}. The first: {messages[0]}")


def _file_of(run: Run, folder: Path) -> Path:
    return folder / "runs" / f"{run.key}.json"
