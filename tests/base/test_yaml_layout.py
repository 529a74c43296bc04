"""An edited YAML value keeps the layout that the user gave it."""

from mptp.base.yamledit import with_sections
from mptp.base.yamlfile import Document

LANDMARKS = {"landmarks": {"a": [1, 2], "b": [3, 4]}}


def test_a_mapping_on_one_line_stays_on_one_line():
    document = Document("world.yaml", "landmarks: {a: [1, 2]}\n")
    assert with_sections(document, LANDMARKS) == "landmarks: {a: [1, 2], b: [3, 4]}\n"


def test_an_empty_mapping_grows_into_a_line_for_each_place():
    document = Document("world.yaml", "landmarks: {}\n")
    assert with_sections(document, LANDMARKS) == "landmarks:\n  a: [1, 2]\n  b: [3, 4]\n"
