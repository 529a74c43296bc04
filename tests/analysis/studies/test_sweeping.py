import csv
import json
import logging
import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest
import yaml
from distributed import LocalCluster
from scipy import stats

import mptp
from benchmarks.problems import visits
from mptp.analysis.studies import workers
from mptp.cli.example_files import write_example
from tests.support import open_world


def study(folder, **changes):
    write_example("study", folder)
    spec = (
        yaml.safe_load((folder / "study.yaml").read_text()) | {"costs": ["petlon", "mptp"], "densities": [1]} | changes
    )
    (folder / "mine.yaml").write_text(yaml.safe_dump(spec))
    return folder / "mine.yaml"


def untimed(rows):
    return [row | {"seconds": None} for row in rows]


def started(path, out, *flags):
    """A sweep that has saved a few runs and is still going."""
    process = subprocess.Popen(
        [sys.executable, "-m", "mptp", "sweep", path.name, "--out", out, *flags], cwd=path.parent
    )
    wait_for(lambda: len(saved(out)) >= 3 or process.poll() is not None)
    return process


def saved(out):
    return {path.name: path.stat().st_mtime_ns for path in out.glob("runs/*.json")}


def wait_for(condition):
    for _ in range(12_000):
        if condition():
            return
        time.sleep(0.01)
    pytest.fail("it never happened")


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    path = study(folder, seeds=12, trials=300)
    return path, untimed(mptp.sweep(path, folder / "out", workers=1))


def test_rows_are_those_of_solve_and_simulate_and_the_summary_has_student_s_intervals(reference):
    path, rows = reference
    files = [path.parent / name for name in ("domain.pddl", "problem.pddl", "world.yaml")]
    plan = mptp.solve(*files, cost="mptp", density=1, seed=11)
    assert (rows[-1]["cost"], rows[-1]["success_rate"]) == (
        plan.cost,
        mptp.simulate(plan, files[2], 300, seed=11).success_rate,
    )
    *_, last = csv.DictReader((path.parent / "out/summary.csv").read_text().splitlines())
    interval = stats.ttest_1samp([row["cost"] for row in rows[12:]], 0).confidence_interval()
    assert interval.high > 1.001 * interval.low  # or any interval would do
    assert (float(last["cost_low"]), float(last["cost_high"])) == pytest.approx(interval)
    assert len((path.parent / "out/results.csv").read_text().splitlines()) == 25


@pytest.mark.end_to_end
def test_a_killed_study_resumes_without_losing_or_repeating_a_run(reference, tmp_path):
    path, rows = reference
    process = started(path, tmp_path, "--workers", "2")
    children = Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().split()
    serving = [pid for pid in children if "popen_loky" in Path(f"/proc/{pid}/cmdline").read_text()]
    os.kill(int(serving[0]), signal.SIGKILL)
    wait_for(lambda: len(saved(tmp_path)) >= 8)
    process.kill()
    process.wait()
    before = saved(tmp_path)
    assert len(before) < len(rows)
    assert untimed(mptp.sweep(path, tmp_path, workers=2)) == rows
    assert before.items() <= saved(tmp_path).items()


@pytest.mark.end_to_end
def test_a_cluster_gives_the_same_rows_though_a_worker_and_the_client_die(reference, tmp_path):
    path, rows = reference
    # The client names its files relative to a folder that is not the workers'.
    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        process = started(path, tmp_path, "--scheduler", cluster.scheduler_address)
        os.kill(cluster.workers[0].pid, signal.SIGKILL)
        wait_for(lambda: len(saved(tmp_path)) >= 8)
        process.kill()
        process.wait()
        before = saved(tmp_path)
        assert len(before) < len(rows)
        assert untimed(mptp.sweep(path, tmp_path, scheduler=cluster.scheduler_address)) == rows
    assert before.items() <= saved(tmp_path).items()


def test_a_scheduler_with_no_workers_is_reported(tmp_path, caplog, monkeypatch):
    monkeypatch.setattr(workers, "_PATIENCE", 0.05)
    caplog.set_level(logging.WARNING, "mptp")  # which restores the level that a worker in this process changes
    options = {"processes": False, "protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=0, threads_per_worker=1, **options) as cluster:

        def join():
            wait_for(lambda: "has no workers" in caplog.text)
            cluster.scale(1)

        threading.Thread(target=join).start()
        assert mptp.sweep(study(tmp_path, seeds=[0]), tmp_path / "out", scheduler=cluster.scheduler_address)


@pytest.mark.end_to_end
def test_failed_runs_are_rows_and_changed_inputs_are_run_again(tmp_path):
    problems = [
        {"name": n, "domain": "domain.pddl", "problem": f"{n}.pddl", "world": "world.yaml"} for n in ("problem", "lost")
    ]
    path = study(tmp_path, problems=problems, seeds=[0], planner={"max_trace": 0.0001})
    assert [row["status"] for row in mptp.sweep(path, tmp_path / "out", workers=1)] == [
        "optimal",
        "no plan",
        "error",
        "error",
    ]
    (tmp_path / "problem.pddl").write_text("(define")
    assert "never closed" in mptp.sweep(path, tmp_path / "out", workers=1)[0]["message"]


def test_a_study_s_errors_have_places(tmp_path):
    with pytest.raises(mptp.InputError, match=r"mine.yaml:\d+:1: unknown key 'seed'; did you mean 'seeds'"):
        mptp.sweep(study(tmp_path, seed=1), tmp_path / "out")


@pytest.mark.end_to_end
def test_saved_runs_that_were_made_for_a_tuned_localiser_stay_and_draw_a_warning(tmp_path, caplog):
    domain, problem, world = map(str, visits(tmp_path, open_world([(1, 1), (3, 1)], laser={"range": 8})))
    study = tmp_path / "laser.yaml"
    study.write_text(json.dumps({"problems": [{"domain": domain, "problem": problem, "world": world}], "trials": 0}))
    mptp.sweep(study, tmp_path / "out", workers=1)
    mptp.sweep(study, tmp_path / "out")
    assert "tuned AMCL" not in caplog.text

    [saved] = (tmp_path / "out/runs").iterdir()
    row = json.loads(saved.read_text()) | {"length": 7.0}
    del row["amcl"]  # as earlier releases saved it
    saved.write_text(json.dumps(row))
    mptp.sweep(study, tmp_path / "out")
    assert "tuned AMCL" in caplog.text and ",7.0," in (tmp_path / "out/results.csv").read_text()
