"""Rewrites docs/benchmarks.md and its figures. With words as arguments, only the sections whose titles hold one."""

import platform
import re
import sys
import time

from benchmarks import (
    belief_space,
    deliveries,
    dim_worlds,
    fleets,
    floors,
    lasers,
    lighting,
    localiser,
    logistics,
    obstacles,
    overlaps,
    page,
    proofs,
    recordings,
    replanning,
    routing,
    sites,
    speed,
    summary,
    time_limits,
    tours,
)
from benchmarks.problems import ROOT
from mptp.base.compiled import core_count
from mptp.base.files import write_atomically

SECTIONS = {
    "Speed targets": speed.targets,
    "Start-up": speed.start_up,
    "Optimal planners": speed.peers,
    "Public PDDL problems": speed.public_pddl,
    "Proofs: without risk": proofs.without_risk,
    "Proofs: the default cost": proofs.with_risk,
    "Proofs: in the dark": proofs.in_the_dark,
    "Proofs: the lower bound": proofs.lower_bounds,
    "Dim worlds: what thinning loses": dim_worlds.thinning,
    "Dim worlds: a large building": dim_worlds.long_tours,
    "Localiser: routes": localiser.failures,
    "Localiser: the stated risk": localiser.stated_risks,
    "Localiser: drift and people": localiser.drift_and_people,
    "Localiser: speed": localiser.solving_time,
    "Laser: the hall": lasers.hall,
    "Laser: real scans": lasers.real_scans,
    "Sites": sites.overheads,
    "Overlapping actions": overlaps.makespans,
    "Fleets": fleets.targets,
    "Floors": floors.targets,
    "Logistics": logistics.targets,
    "Routing alone": routing.solver_alone,
    "Replanning": replanning.replans,
    "Time limits": time_limits.lateness,
    "The page": page.on_a_large_map,
    "Calibration": recordings.calibration,
    "Placing landmarks": lighting.placing,
    "Survival": belief_space.survival,
    "Cost functions": belief_space.comparisons,
    "MPTP: documents and density": belief_space.table_one,
    "MPTP: rooms, doors, objects and time": belief_space.growth,
    "Scaling": belief_space.scaling,
    "PETLON: motion evaluations": deliveries.evaluations,
    "PETLON: length against time": deliveries.quality,
    "PETLON: deliveries and clutter": deliveries.harder,
    "PETLON: a real floor": deliveries.real_floor,
    "Long tours": tours.long_tours,
    "Pick and place": tours.pick_and_place,
    "Contracts: known obstacles": obstacles.known_obstacles,
    "Contracts: doorways": obstacles.doorways,
    "Reactive control: unknown obstacles": obstacles.unknown_obstacles,
}
PAGE = ROOT / "docs/benchmarks.md"
METHOD = f"""### How it was measured

`make bench` writes this page. It was measured on {core_count()} cores ({platform.machine()}) under Python {platform.python_version()}.
"Planning" is grounding, roadmap and search, with the kernels compiled. `python -m benchmarks WORD` rewrites only the
sections whose titles hold the word, and the table above. A name such as e688f2e is an earlier commit of mptp.

Some sections read public data, which is not in this repository, from the folder that `MPTP_DATA` names:
`maps` (such as `willow_full`, Willow Garage's, and `gdc_3ne`, from UT Austin's Building-Wide Intelligence project),
`recordings` (logs from the Radish repository under CC BY, as bags, and Carlos Costa's `jarvis`), `tsplib` and `pddl`. The
last two list their known optima in `optima.tsv` and `expected.tsv`.
"""


def read_sections() -> dict[str, str]:
    """The text under each title of the page."""
    if not PAGE.exists():
        return {}
    return dict(re.findall(r"^## (.+)\n\n((?:(?!^## ).*\n)*)", PAGE.read_text(), re.MULTILINE))


def write_section(title: str, text: str) -> None:
    """Put this text under its title, keep the page's other sections, and bring its opening up to date."""
    texts = read_sections()
    texts[title] = text
    sections = [f"## {each}\n\n{texts[each].strip()}\n" for each in SECTIONS if each in texts]
    write_atomically(PAGE, "\n".join([summary.opening(texts), METHOD, *sections]).encode())


def main(words: list[str]) -> None:
    PAGE.with_name("figures").mkdir(exist_ok=True)
    for title, section in SECTIONS.items():
        if not words or any(re.search(rf"\b{re.escape(word)}", title, re.IGNORECASE) for word in words):
            start = time.perf_counter()
            text = section()
            print(f"{title} ({time.perf_counter() - start:.0f} s)\n{text}\n", flush=True)
            write_section(title, text)


if __name__ == "__main__":
    main(sys.argv[1:])
