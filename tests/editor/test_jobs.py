"""The page's jobs and walls, as the server keeps them in their files."""

import copy

import pytest
import yaml

from mptp.base.errors import InputError
from mptp.editor.draft import ChangedOnDiskError, Draft
from mptp.editor.job_checks import RULES, mistakes_in
from mptp.editor.job_list import JobEntry
from mptp.editor.layout import Wall
from mptp.editor.server import Editor, Submission
from mptp.jobs.reader import read_jobs
from mptp.world.reader import read_world
from tests.support import two_floors

WORLD = """map:
  bounds: [0, 0, 10, 6]
  walls:
    - [[5, 0], [5, 2]]   # south
    - [[5, 4], [5, 6]]   # north
robot: {start: [1, 1, 0]}
regions: {hall: {point: [2, 4]}, lab: {point: [8, 4]}, "007": {point: [8, 1]}}
"""
JOBS = """# Monday
format: 1
jobs:
  - {visit: hall}   # water the plants
  # the samples are cold
  - from: lab
    to: 007   # by the fridge
    load: 2
  - {visit: lab}   # lights
return: no   # it stays
"""
CSV = "Visit;Seconds\r\nhall;2,5\r\nlab;\r\n".encode("utf-8-sig")


def opened(folder, jobs=JOBS, given=None):
    (folder / "world.yaml").write_text(WORLD)
    if jobs:
        (folder / "world-jobs.yaml").write_text(jobs)
    draft = Draft(folder / "world.yaml", has_jobs=True, jobs=given)
    return draft, copy.deepcopy(draft.layout)


def test_comments_follow_jobs_that_are_moved_changed_deleted_and_added_at_once(tmp_path):
    draft, layout = opened(tmp_path)
    hall, delivery, _ = layout.jobs.entries
    assert delivery.keys["to"] == "007" and layout.jobs.rules == {"return": False}
    hall.keys["seconds"] = 5
    delivery.keys["load"] = 3
    layout.jobs.entries = [delivery, JobEntry("x", {"visit": "007"}), hall]
    layout.jobs.rules["capacity"] = 4
    draft.save(layout, draft.version, anyway=False)
    assert draft.jobs_file.path.read_text() == (
        "# Monday\nformat: 1\njobs:\n  # the samples are cold\n  - from: lab\n    to: 007   # by the fridge\n"
        "    load: 3\n  - {visit: '007'}\n  - {visit: hall, seconds: 5}   # water the plants\n"
        "return: no   # it stays\ncapacity: 4\n"
    )
    draft.save(draft.layout, draft.version, anyway=False)  # as after an undo
    assert draft.jobs_file.path.read_text() == JOBS and draft.path.read_text() == WORLD


def test_jobs_that_changed_on_disk_are_joined_with_the_page_s(tmp_path):
    draft, layout = opened(tmp_path)
    layout.jobs.entries[0].keys["latest"] = 60
    del layout.jobs.entries[2]
    draft.jobs_file.path.write_text(
        JOBS.replace("  - {visit: hall}", "  - {visit: 007}\n  - {visit: hall, seconds: 9}")
    )
    with pytest.raises(ChangedOnDiskError, match="world-jobs"):
        draft.save(layout, draft.version, anyway=False)
    draft.save(layout, draft.version, anyway=True)
    jobs = read_jobs(draft.jobs_file.path).jobs
    assert [job.places for job in jobs] == [["007"], ["hall"], ["lab", "007"]]
    assert (jobs[1].seconds, jobs[1].latest) == (9, 60)


def test_no_jobs_file_is_made_without_jobs_and_another_file_of_that_name_is_left_alone(tmp_path):
    draft, layout = opened(tmp_path, jobs="notes: mine\n")
    draft.save(layout, draft.version, anyway=False)
    assert not draft.jobs_file.path.exists()
    layout.jobs.entries.append(JobEntry("x", {"visit": "lab"}))
    draft.save(layout, draft.version, anyway=False)
    assert (tmp_path / "world-jobs-2.yaml").read_text() == "format: 1\njobs:\n  - {visit: lab}\n"
    assert (tmp_path / "world-jobs.yaml").read_text() == "notes: mine\n"
    with pytest.raises(InputError, match="no jobs file"):
        Draft(draft.path, has_jobs=True, jobs=draft.path)


def test_a_spreadsheet_is_named_or_copied_and_never_written(tmp_path):
    (tmp_path / "day.csv").write_bytes(CSV)
    draft, layout = opened(tmp_path, jobs=None, given=tmp_path / "day.csv")
    draft.save(layout, draft.version, anyway=False)
    assert yaml.safe_load((tmp_path / "day-jobs.yaml").read_text())["jobs"] == "day.csv"
    layout.jobs.spreadsheet = None
    del layout.jobs.entries[1]
    draft.save(layout, draft.version, anyway=False)
    assert yaml.safe_load((tmp_path / "day-jobs.yaml").read_text())["jobs"] == [{"visit": "hall", "seconds": 2.5}]
    assert (tmp_path / "day.csv").read_bytes() == CSV


def test_each_faulty_job_is_told_by_itself(tmp_path):
    listed = "[{visit: hal}, {visit: lab}, {visit: lab, seconds: -1}, {from: lab, to: hall, load: 5}]"
    draft, layout = opened(tmp_path, f"jobs: {listed}\ncapacity: 2\nbattery: {{metres: 9, chargers: dock}}\n")
    found = dict(mistakes_in(layout.jobs, read_world(draft.path)))
    assert found.keys() == {"job 0", "job 2", RULES} and "'hal'" in found["job 0"] and "'dock'" in found[RULES]
    del layout.jobs.rules["battery"]
    assert "over the capacity" in dict(mistakes_in(layout.jobs, read_world(draft.path)))["job 3"]


def test_walls_keep_their_comments_and_those_added_on_disk(tmp_path):
    draft, layout = opened(tmp_path)
    north = layout.walls[1]
    north.keys["line"] = [[6.0, 4.0], [6.0, 6.0]]
    layout.walls = [north, Wall("x", {"line": [[0.0, 3.0], [1.0, 3.0]]})]
    draft.path.write_text(WORLD.replace("robot:", "    - [[9, 5], [9, 6]]\nrobot:"))
    draft.save(layout, draft.version, anyway=True)
    walls = "  walls:\n    - [[6, 4], [6, 6]]   # north\n    - [[9, 5], [9, 6]]\n    - [[0, 3], [1, 3]]\nrobot:"
    assert walls in draft.path.read_text()


def test_a_wall_goes_to_its_own_floor(tmp_path):
    (path := tmp_path / "building.yaml").write_text(yaml.safe_dump(two_floors(), sort_keys=False))
    before = yaml.safe_load(path.read_text())["floors"]
    draft = Draft(path)
    draft.layout.walls.append(Wall("x", {"line": [[0.0, 12.0], [1.0, 12.0]]}, floor="first"))
    draft.save(draft.layout, draft.version, anyway=False)
    after = yaml.safe_load(path.read_text())["floors"]
    assert after["first"]["map"]["walls"][-1] == [[0, 12], [1, 12]] and after["ground"] == before["ground"]


def test_with_jobs_the_floor_is_shaded_as_if_no_door_were_there(tmp_path):
    def shading(door, has_jobs):
        (tmp_path / "world.yaml").write_text(WORLD + "landmarks: {sign: [6, 3]}\n" + door)
        draft = Draft(tmp_path / "world.yaml", has_jobs=True)
        draft.layout.jobs.entries = [JobEntry("x", {"visit": "lab"})] * has_jobs
        return Editor(draft, None).shading(Submission(draft.layout)).body

    door = "doors: {gate: {segment: [[5, 2], [5, 4]], between: [hall, lab]}}\n"
    assert shading(door, has_jobs=True) == shading("", has_jobs=True) != shading(door, has_jobs=False)
