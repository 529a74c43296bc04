"""Makespans beside those of TAMER, on tasks whose actions may overlap."""

import re
import sys
from pathlib import Path

import numpy as np
from unified_planning.engines import TimeTriggeredPlanValidator
from unified_planning.io import PDDLReader

import mptp
from benchmarks.harness import folder, process, table
from benchmarks.problems import DATA, Files, write

_PEER = """
import os, sys, threading
from unified_planning.io import PDDLReader
from unified_planning.shortcuts import OneshotPlanner
if not (child := os.fork()):
    problem = PDDLReader().parse_problem(*sys.argv[1:])
    problem.clear_quality_metrics()
    with OneshotPlanner(name="tamer") as planner:
        print("makespan", float(max(s + (d or 0) for s, _, d in planner.solve(problem).plan.timed_actions)), flush=True)
    os._exit(0)
threading.Timer(60, os.kill, (child, 9)).start()
os.waitpid(child, 0)
os._exit(0)
"""


def random_task(directory: Path, seed: int, jobs: int = 5) -> Files:
    """Jobs that hold tools, wait for earlier jobs, and may need a light that another job gives only while it runs."""
    random, actions = np.random.default_rng(seed), []
    for job in range(jobs):
        tool, earlier = f"(free{random.integers(3)})", random.integers(-job - 1, job)
        tests = [
            f"(at start {tool})",
            *[f"({random.choice(['at start', 'at end'])} (done{earlier}))"] * int(earlier >= 0),
        ]
        tests += ["(over all (lit))"] * int(random.random() < 0.3) + ["(over all (open))"] * int(random.random() < 0.3)
        actions.append(
            f"(:durative-action job{job} :parameters () :duration (= ?duration {random.integers(1, 9)}) "
            f":condition (and {' '.join(tests)}) "
            f":effect (and (at start (not {tool})) (at end {tool}) (at end (done{job}))))"
        )
    done = " ".join(f"(done{job})" for job in range(jobs))
    domain = f"""(define (domain d) (:requirements :durative-actions :timed-initial-literals)
      (:predicates (free0) (free1) (free2) (lit) (dark) (open) {done}) {" ".join(actions)}
      (:durative-action light :parameters () :duration (= ?duration 10) :condition (at start (dark))
        :effect (and (at start (not (dark))) (at start (lit)) (at end (not (lit))) (at end (dark)))))"""
    hours = f"(at {random.integers(1, 6)} (open)) (at 40 (not (open)))" if seed % 2 else "(open)"
    problem = f"""(define (problem p) (:domain d) (:init (free0) (free1) (free2) (dark) {hours})
      (:goal (and {done})) (:metric minimize (total-time)))"""
    return write(directory, domain, problem)


def is_valid(files: Files, plan: mptp.Plan) -> bool:
    """By unified-planning's own reader and temporal validator, from the printed plan."""
    problem = (reader := PDDLReader()).parse_problem(*map(str, files))
    problem.clear_quality_metrics()
    steps = "\n".join(line for line in str(plan).splitlines() if not line.startswith(";"))
    return (
        TimeTriggeredPlanValidator().validate(problem, reader.parse_plan_string(problem, steps)).status.name == "VALID"
    )


def public_tasks(data: Path, directory: Path) -> dict[str, Files]:
    """Each with its makespan for a metric."""
    tasks = {}
    for domain in sorted(data.glob("pddl/durative/*/domain.pddl")):
        for path in sorted(set(domain.parent.glob("*.pddl")) - {domain}):
            text = re.sub(r";.*", "", path.read_text()).rstrip()
            text = text if ":metric" in text else f"{text[:-1]} (:metric minimize (total-time)))"
            tasks[name] = write(directory / (name := f"{domain.parent.name}/{path.stem}"), domain, text)
    return tasks


def makespans() -> str:
    tasks = public_tasks(DATA, folder()) | {f"8 random jobs, seed {s}": random_task(folder(), s, 8) for s in range(3)}
    cells = []
    for name, files in tasks.items():
        peer = process("-c", _PEER, *files, program=[sys.executable])
        theirs = [f"{float(each):.2f} in {peer.seconds:.1f} s" for each in re.findall(r"makespan (\S+)", peer.output)]
        try:
            plan = mptp.solve(*files, time_limit=10)
            ours = f"{plan.cost:.2f} in {plan.statistics.seconds.search:.1f} s", plan.status
        except mptp.NoPlanError:
            ours = "none", "proved to have none"
        cells.append((name, *(theirs or ["none"]), *ours))
    return f"""Makespans, with 60 s for TAMER and 10 s for mptp. TAMER stops at its first plan, and its time includes loading
unified-planning; "none" means that it did not read the task or found no plan. The target is a makespan no longer than
TAMER's wherever that has one.

{table(("task", "TAMER", "mptp", "status"), cells)}"""
