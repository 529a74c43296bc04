"""What the page's server makes of files that change under it."""

import copy

import pytest

from benchmarks.problems import ROOT
from mptp.base.errors import InputError
from mptp.editor.draft import ChangedOnDiskError, Draft
from mptp.editor.layout import Item
from mptp.editor.server import Editor, Submission
from mptp.editor.task import TaskFiles

TEXT = "map: {bounds: [0, 0, 9, 9]}\nregions:\n  a: {point: [1, 1]}  # first\n  b: {point: [2, 2]}\n"


@pytest.fixture
def path(tmp_path):
    (path := tmp_path / "world.yaml").write_text(TEXT)
    return path


def test_a_change_that_was_saved_is_not_made_again_over_a_later_one_on_disk(path):
    draft = Draft(path)
    layout = copy.deepcopy(draft.layout)
    layout.items[0].keys["point"] = [5, 5]
    draft.save(layout, draft.version, False)
    path.write_text(TEXT.replace("1, 1", "6, 6"))
    for x in (3, 4):
        layout.items[1].keys["point"] = [x, 2]
        draft.save(layout, draft.version, True)
    assert path.read_text() == TEXT.replace("1, 1", "6, 6").replace("2, 2", "4, 2")


def test_a_renamed_place_keeps_what_was_changed_on_disk(path):
    draft = Draft(path)
    draft.layout.items[0].name = "porch"
    path.write_text(TEXT.replace("1, 1", "6, 6"))
    draft.save(draft.layout, draft.version, True)
    assert path.read_text() == TEXT.replace("a: {point: [1, 1]}", "porch: {point: [6, 6]}")


def test_a_deleted_file_is_written_anew_but_only_when_asked_and_from_a_known_version(path):
    draft = Draft(path)
    path.unlink()
    for version, anyway in ((draft.version, False), ("unknown", True)):
        with pytest.raises(ChangedOnDiskError):
            draft.save(draft.layout, version, anyway)
    draft.save(draft.layout, draft.version, True)
    assert path.read_text() == TEXT


def test_only_a_change_to_a_file_s_content_counts(tmp_path, path):
    domain, problem = tmp_path / "domain.pddl", tmp_path / "problem.pddl"
    domain.write_text("(define (domain d) (:predicates (p)) (:action a :parameters () :effect (p)))")
    problem.write_text("(define (problem q) (:domain d) (:init) (:goal (p)))")
    editor = Editor(Draft(path), TaskFiles(domain, problem))
    opened = editor.opened()
    problem.write_text(problem.read_text())
    opened["layout"].items[0].name = "porch"
    version = editor.save(Submission(opened["layout"], version=opened["version"]))["version"]
    assert editor.changes(version) == {"isChanged": False, "revision": opened["revision"], "fault": ""}
    assert editor.changes(opened["version"])["isChanged"]
    domain.unlink()
    assert editor.changes(version)["revision"] > opened["revision"]


def test_a_door_is_called_shut_only_if_the_task_cannot_open_it():
    task = TaskFiles(ROOT / "pddl_domains/corridor.pddl", ROOT / "problems/corridor-9.pddl")
    layout = Draft(ROOT / "worlds/corridor.yaml").layout
    assert any(item.kind == "door" for item in layout.items) and task.shut_doors(layout) == {}
    layout.items.append(Item("new", "door", "hatch", {}))
    assert list(task.shut_doors(layout)) == ["new"]


def test_jobs_that_were_moved_on_disk_stay_there_when_the_page_changes_one(path):
    (jobs := path.with_name("world-jobs.yaml")).write_text("jobs:\n- {visit: a}\n- {visit: b}\n")
    draft = Draft(path, has_jobs=True)
    draft.layout.jobs.entries[0].keys["seconds"] = 5
    jobs.write_text("jobs:\n- {visit: b}  # first\n- {visit: a}\n")
    draft.save(draft.layout, draft.version, True)
    assert jobs.read_text() == "jobs:\n- {visit: b}  # first\n- {visit: a, seconds: 5}\n"


def test_a_slip_in_the_jobs_beside_the_world_is_told(path):
    path.with_name("world-jobs.yaml").write_text("jobs:\n- {visit: a\n")
    with pytest.raises(InputError, match=r"world-jobs\.yaml:\d"):
        Draft(path, has_jobs=True)
