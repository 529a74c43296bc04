"""The usual slips in a job's keys and times, which are told alike for a YAML list and for a spreadsheet."""

import re

TIMES = ("seconds", "earliest", "latest")
NUMBERS = ("load", *TIMES)

# Spelling alone would take `deadline` for `earliest`.
_OTHER_WORDS = {"deadline": "latest", "due": "latest", "duration": "seconds", "stay": "seconds", "weight": "load"}


def number_meant_by(name: str) -> str | None:
    """The key of a number that this unknown name begins with, or has another word for, as "Load kg" and "due" do."""
    first_word = re.split(r"[\W_]", name.lower())[0]
    if first_word in NUMBERS:
        return first_word
    return _OTHER_WORDS.get(first_word)


def suggestion(key: str) -> str:
    """A question that offers the key. That of a time has its unit, or minutes would be renamed and read as seconds."""
    if key in TIMES:
        return f"did you mean {key!r}, in seconds?"
    return f"did you mean {key!r}?"


def not_seconds(key: str, text: str) -> str:
    """The cause for a time that is written as on a clock, or with a unit."""
    cause = f"expected a number of seconds, such as 90, found {text[:60]!r}"
    if key == "seconds":
        return cause
    return f"{cause}; times count from the start of the plan"
