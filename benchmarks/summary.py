"""The opening of docs/benchmarks.md: the few figures that a user chooses by.

Nothing is measured here. Each figure is read from the section that gives its method, so the two cannot disagree.
"""

import re
from typing import NamedTuple


class Answer(NamedTuple):
    """A user's question, the section that answers it, a pattern for the figures there, and a sentence to put them in."""

    question: str
    section: str
    pattern: str
    sentence: str


ANSWERS = [
    Answer(
        "Do its routes fail less often than a costmap planner's?",
        "Localiser: routes",
        r"all but `cob_carpark` \| (\S+) \| (\S+) \| (\S+ m) \| (\S+ m) .*Of the (\d+) routes.* on (\d+), worse on (\d+), and ties on (\d+)",
        "On seven real maps, a simulated robot under AMCL fails in {0} of its runs, against {1}. The target is 5%. Routes are {2} long, against {3}. Of {4} routes, those of the car park below included, {5} are better, {6} are worse and {7} tie.",
    ),
    Answer(
        "Does it help where the laser sees nothing?",
        "Localiser: routes",
        r"\n\| `cob_carpark` \| (\S+) \| (\S+) ",
        "Hardly. In an empty car park {0} of the runs fail, against {1}.",
    ),
    Answer(
        "Can I trust the risk that it states?",
        "Localiser: the stated risk",
        r"5% or less \| 5 points \| (\d+ of \d+) .*the others \| 15 points \| (\d+ of \d+) \| \S+ \| (\d+)",
        "Of plans stated at 5% or less, {0} are within 5 points of an independent simulator. Of riskier plans, {1} are within 15 points, and the worst is {2} points off.",
    ),
    Answer(
        "And among people?",
        "Localiser: drift and people",
        r"`packt_hotel1` \|[^|]*\| people[^|]*\|[^|]*\|[^|]*\| (\S+) / (\S+) ",
        "No. On a hotel's map, with people close to the route, a plan stated at {0} fails in {1} of the runs.",
    ),
    Answer(
        "How long does one robot's plan take on a real map?",
        "Localiser: speed",
        r".*?\| \d+ m \|[^|]*\| (\S+) s" * 4,
        "{0}, {1}, {2} and {3} s for the whole command, with the risk, on four routes of two stops in Willow Garage's offices.",
    ),
    Answer(
        "And the first time?",
        "Speed targets",
        r"which compiles \| (\d+ s) \| (\S+ s)",
        "{1} for the office example, since mptp compiles itself. The target is {0}.",
    ),
    Answer(
        "How long does a robot wait for a new plan?",
        "Replanning",
        r"15 landmarks, six documents \|[^|]*\| (\S+ s).*Willow Garage, a laser, four stops \|[^|]*\| (\S+ s), at most (\S+ s)",
        "{0} at the median in the office example. On a real map with a laser it is {1}, and up to {2}; the target is 0.5 s.",
    ),
    Answer(
        "How many stops can one robot have?",
        "Long tours",
        r"\n\| 200 \|[^|]*\| (\S+ s),[^|]*\|[^|]*\| (\S+) ",
        "200 stops among landmarks take {0}, and the plan is within {1} of the best possible.",
    ),
    Answer(
        "How long does a fleet's plan take?",
        "Fleets",
        r"five robots, seed 0 \| (\S+) \| (\S+) \| \S+ \| (\S+) ",
        "{2} s for five robots and 30 jobs on a real map. They are done after {0} s; all that is proved is that they need {1} s.",
    ),
    Answer(
        "What do floors cost?",
        "Floors",
        r"one robot, six documents \| (\S+ s) \| (\S+ s) \| (\S+)×",
        "Five floors take {1} where one takes {0}. That is {2} times as long, and the target is 6.",
    ),
]
OPENING = """# Benchmarks

These are the figures to choose by. Each question links to its method. All driving is simulated: none of this was measured
on a real robot. [The words](words.md) explains risk, trace and the costs' names.

| question | answer |
| --- | --- |
{rows}

For fleets with loads, deadlines and chargers, see [Logistics](#logistics). Its plans are for a tuned AMCL and for the
one that Nav2 ships, and the second does much worse in narrow aisles.
"""


def opening(sections: dict[str, str]) -> str:
    """The top of the page, from the text of each section that has been measured."""
    rows = []
    for answer in ANSWERS:
        if answer.section not in sections:
            continue
        figures = re.search(answer.pattern, sections[answer.section], re.DOTALL)
        sentence = "See the section."  # one whose layout has changed must not cost the run its measurements
        if figures:
            sentence = answer.sentence.format(*figures.groups())
        anchor = re.sub(r"[^\w -]", "", answer.section.lower()).replace(" ", "-")
        rows.append(f"| [{answer.question}](#{anchor}) | {sentence} |")
    return OPENING.format(rows="\n".join(rows))
