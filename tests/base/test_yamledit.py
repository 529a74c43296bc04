"""Edits to a YAML file's text, read back by PyYAML."""

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from mptp import InputError
from mptp.base.yamledit import with_sections
from mptp.base.yamlfile import Document

TEXT = """# tête
map: floor.yaml   # the map
robot:
    start:
    - 1.0   # x
    - 2
    radius: 0.20
landmarks:
regions:
  a: {point: [1, 2]}  # first
  # between
  b:
    point: [3, 4]

# the end
doors: {d: {x: 1},
  e: {x: 2}}"""
NAMES = st.sampled_from(["a", "b", "d", "e", "no", "1", "x: y", "#é", "start"])
POINTS = st.lists(st.sampled_from([1, 2, 3.5, -1e-5]), min_size=2, max_size=3)
SECTIONS = st.none() | st.dictionaries(NAMES, POINTS | st.fixed_dictionaries({"point": POINTS}), max_size=3)


@given(st.dictionaries(st.sampled_from(["robot", "landmarks", "regions", "doors", "new"]), SECTIONS))
def test_any_change_reads_back_and_keeps_the_comments_around_it(sections):
    text = with_sections(Document("w.yaml", TEXT), sections)
    kept = {
        key: value
        for key, value in (yaml.safe_load(TEXT) | sections).items()
        if value is not None or key not in sections
    }
    assert yaml.safe_load(text) == kept and all(each in text for each in ("# tête", "# the map", "# the end"))


def test_only_what_changed_is_touched():
    changes = {"robot": {"start": [1, 5], "radius": 0.2}, "regions": {"c": {"point": [1, 2]}, "b": {"point": [3, 4]}}}
    assert with_sections(Document("w.yaml", TEXT), changes) == TEXT.replace("- 2", "- 5").replace("  a:", "  c:") + "\n"


def test_an_alias_can_change_but_not_what_it_stands_for():
    document = Document("w.yaml", "a: &p [1, 2]\nb: *p\n")
    assert with_sections(document, {"b": [3, 4]}) == "a: &p [1, 2]\nb: [3, 4]\n"
    with pytest.raises(InputError, match="anchor"):
        with_sections(document, {"a": [3, 4]})
