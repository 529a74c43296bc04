"""Runs what a study still lacks, and writes its folder."""

import logging
import time
from contextlib import closing
from pathlib import Path

import msgspec

from mptp.analysis.studies import summary
from mptp.analysis.studies.reader import Run, read_study
from mptp.analysis.studies.runner import Row, blank_row
from mptp.analysis.studies.workers import on_cluster, on_processes
from mptp.base import progress
from mptp.base.compiled import core_count
from mptp.base.errors import InputError
from mptp.base.files import PathLike, check_writable, make_folder, write_atomically, write_json
from mptp.output.canvas import save_figure
from mptp.output.exports import csv_bytes

log = logging.getLogger(__name__)


def run_study(path: PathLike, folder: Path, workers: int | None, scheduler: str | None) -> list[Row]:
    if workers is not None and (scheduler or workers < 1):
        raise InputError("give either a scheduler, or a number of workers that is at least 1")
    study = read_study(path)
    make_folder(folder / "runs")
    check_writable(folder / "results.csv")
    rows = {run.key: row for run in study.runs if (row := _saved(folder, run))}
    if rows:
        log.info(f"Resuming: {len(rows):,} of {len(study.runs):,} runs are done.")
    rows |= {
        run.key: blank_row(run, None, study.unreadable[run.name]) for run in study.runs if run.name in study.unreadable
    }
    pending, next_table = [run for run in study.runs if run.key not in rows], 0.0

    def write_table() -> list[Row]:
        done = [rows[run.key] for run in study.runs if run.key in rows]
        write_atomically(folder / "results.csv", csv_bytes(Row.__struct_fields__, map(msgspec.structs.astuple, done)))
        return done

    ending = (
        on_cluster(pending, study.inputs, scheduler)
        if scheduler
        else on_processes(pending, study.inputs, workers or core_count())
    )
    try:
        progress.show_bar("Runs", len(rows), len(study.runs))
        with closing(ending):
            for run, row in ending:
                write_json(folder / "runs" / f"{run.key}.json", row)
                rows[run.key] = row
                progress.show_bar("Runs", len(rows), len(study.runs))
                if (now := time.monotonic()) > next_table:  # often, but for at most a twentieth of the time
                    write_table()
                    next_table = now + 20 * (time.monotonic() - now)
    finally:
        done = write_table()
    for status in ("error", "limit", "no plan"):
        if messages := [row.message for row in done if row.status == status]:
            log.warning(f"{len(messages):,} of {len(done):,} runs ended with {status!r}. The first: {messages[0]}")
    groups = summary.summarise(done)
    write_atomically(folder / "summary.csv", summary.summary_csv(groups))
    save_figure(lambda: summary.summary_figure(groups), folder / "summary.png")
    return done


def _saved(folder: Path, run: Run) -> Row | None:
    try:
        return msgspec.json.decode((folder / "runs" / f"{run.key}.json").read_bytes(), type=Row)
    except (OSError, msgspec.DecodeError):
        return None
