"""A jobs file lists visits and deliveries. It stands for a PDDL domain and a problem, so there is no second planner.

| module | job |
| --- | --- |
| `reader`, `csv_file`, `slips` | the file, a spreadsheet that it may name, and the usual mistakes in both |
| `domain` | the domain's text |
| `site` | the world as that domain needs it |
| `translation` | the problem's text, and the way back to the names as typed |
| `feasibility`, `clashes` | proofs that one job, or a few together, cannot be done |
| `wording` | messages, by the job's line |
"""

import os


def is_jobs_file(given: object) -> bool:
    """Whether what stands in a domain's place is the path of a jobs file. It is told by its suffix."""
    if not isinstance(given, str | os.PathLike):
        return False
    return str(given).lower().endswith((".yaml", ".yml", ".csv"))
