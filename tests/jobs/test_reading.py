"""Jobs files and their spreadsheets are read as people save them, or refused by their line."""

import pytest

from mptp import InputError
from mptp.base import limits
from mptp.jobs.reader import read_jobs

ROWS = [["Visit", "FROM", "to", "Load", "Seconds (s)", "latest"], ["Café 2", "", "", "", "10", ""]]
ROWS += [["", "lab", "ward", "2.5", "", "1200"]]
MEANT = [(["Café 2"], 0.0, 10.0, None), (["lab", "ward"], 2.5, 0.0, 1200.0)]


def table(separator, decimal="."):
    return "".join(separator.join(cell.replace(".", decimal) for cell in row) + "\r\n" for row in ROWS)


def from_csv(folder, content):
    (folder / "list.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    (folder / "jobs.yaml").write_text("jobs: list.csv\n")
    return read_jobs(folder / "jobs.yaml").jobs


@pytest.mark.parametrize(
    ("content", "first_line"),
    [
        (table(","), 2),
        (table(";", ",").encode("cp1252"), 2),
        (table("\t", ",").encode("utf-16"), 2),
        (("sep=;\r\n" + table(";", ",")).encode("utf-8-sig"), 3),
        ("Monday, from 8 to 12;;;\r\n;;;\r\n\r\n" + table(";", ",") + ";;;;;\r\n", 5),
        (table(",").replace("2.5", '"2,5"'), 2),
        (table(",").replace("Seconds (s)", '"Seconds\n(s)"'), 3),
        (table(";", ",").replace("1200", "1.200"), 2),
        (table(",").replace("1200", '"1,200"'), 2),
        (table(",").replace("\r\n", ",note\r\n"), 2),
    ],
)
def test_a_spreadsheet_is_read_however_it_was_saved(tmp_path, content, first_line):
    jobs = from_csv(tmp_path, content)
    assert [(job.places, job.load, job.seconds, job.latest) for job in jobs] == MEANT
    assert [job.line for job in jobs] == [f"{tmp_path / 'list.csv'}:{first_line + row}" for row in (0, 1)]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("place,time\nlab,3\n", "csv:1: no header"),
        ("visit,lastest\nlab,3\n", "csv:1: unknown column 'lastest'; did you mean 'latest'"),
        ("visit,latest (min)\nlab,3\n", "csv:1: unknown column 'latest .min.'; did you mean 'latest', in seconds"),
        ("visit,Deadline\nlab,3\n", "csv:1: unknown column 'Deadline'; did you mean 'latest'"),
        ("from,to,Load kg\nlab,ward,3\n", "csv:1: unknown column 'Load kg'; did you mean 'load'"),
        ("visit,Visit\nlab,lab\n", "csv:1: the column 'visit' is there twice"),
        ("visit,seconds\nlab,2,5\n", "csv:2: this row has more cells"),
        ("visit;latest\n\nlab;1.200\n", "csv:3: latest: '1.200' can be read in two ways"),
        ("visit;latest\nlab;10:30\n", "csv:2: latest: expected a number of seconds"),
        ("visit;seconds\nlab;-1\n", "csv:2: seconds: expected a number from 0"),
        ('visit,note\nlab,"two\nlines"\nward,"open\nlab,\n', "csv:4: a quote opens"),
        ("from,to\nlab,\n", "csv:2: this delivery has no `to`"),
        ("visit\n" + "lab\n" * (limits.ORDERS + 1), f"csv:{limits.ORDERS + 2}: .* more than the limit"),
    ],
)
def test_a_mistake_in_a_spreadsheet_is_told_by_its_line(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        from_csv(tmp_path, content)


@pytest.mark.parametrize(
    ("job", "message"),
    [
        ("{visit: lab, to: ward}", "has both"),
        ("{seconds: 3}", "names no place"),
        ("{visit: lab, load: 2}", "a visit carries no load"),
        ("{visit: lab, earliest: 9, latest: 8}", "is before `earliest`"),
        ("{vist: lab}", "did you mean 'visit'"),
        ("{visit: lab, seconds: soon}", "expected a number of seconds"),
        ("{visit: lab, latest: 08:30}", "found '08:30'; times count from the start of the plan"),
        ("{visit: lab, deadline: 60}", "unknown key 'deadline'; did you mean 'latest', in seconds"),
    ],
)
def test_a_mistake_in_a_job_is_told_by_its_line(tmp_path, job, message):
    (tmp_path / "jobs.yaml").write_text(f"jobs:\n  - {{visit: 101}}\n  - {job}\n")
    with pytest.raises(InputError, match=f"jobs.yaml:3.*{message}"):
        read_jobs(tmp_path / "jobs.yaml")


def test_a_place_that_begins_with_a_hash_is_no_comment(tmp_path):
    jobs = from_csv(tmp_path, "visit;seconds\n# the morning;\n#3;\n")
    assert [job.places for job in jobs] == [["#3"]]


def test_a_comment_and_a_repeated_header_are_skipped_in_a_column_of_numbers_too(tmp_path):
    jobs = from_csv(tmp_path, "seconds;visit\n# the morning;\n1;lab\nSeconds;Visit\n2;ward\n")
    assert [(job.seconds, job.places) for job in jobs] == [(1, ["lab"]), (2, ["ward"])]


def test_a_cell_under_no_name_is_not_dropped_without_a_word(tmp_path, caplog):
    from_csv(tmp_path, "visit,seconds,\nlab,2,5\n")
    assert "list.csv:2: '5' is not read" in caplog.text


@pytest.mark.parametrize(("typed", "places"), [("the dock", ["the dock"]), ("[a, b]", ["a", "b"]), ("", [])])
def test_chargers_need_brackets_only_if_they_are_several(tmp_path, typed, places):
    (tmp_path / "jobs.yaml").write_text(f"jobs: []\nbattery:\n  metres: 50\n  chargers: {typed}")
    assert read_jobs(tmp_path / "jobs.yaml").battery.places == places
