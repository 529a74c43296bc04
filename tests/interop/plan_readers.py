"""How PlanSys2 and ROSPlan read POPF's output, by the rules of their source. Each gives (start, action, duration)."""

import re


def _lines(text):
    return text.removesuffix("\n").split("\n")


def _after_solution_found(text):
    lines = _lines(text)
    for number, line in enumerate(lines):
        if "Solution Found" in line:
            return lines[number + 1 :]
    return None


def old_plansys2(text):
    """Cuts each line at fixed places, and throws on one that is neither a comment nor an action."""
    plan = []
    for line in _after_solution_found(text) or []:
        if line[0] != ";":
            colon = line.index(":")
            action = line[colon + 2 : line.index(")") + 1]
            plan.append((float(line[:colon]), action, float(line[line.index("[") + 1 : -1])))
    return plan or None


def new_plansys2(text):
    """Drops, with a warning, each line that is not just so. Here that is a failure."""
    lines = _after_solution_found(text)
    if lines is None:
        return None
    plan = []
    for line in map(str.strip, lines):
        if line and line[0] != ";":
            start, action, duration = re.fullmatch(r"(\d+\.?\d*) *: *(\(.*\)) *\[ *(\d+\.?\d*) *\]", line).groups()
            plan.append((float(start), action, float(duration)))
    return plan


def rosplan(text):
    """Takes what follows `; Time` up to a blank line, and there every line with five marks for an action."""
    is_solved = False
    kept = []
    lines = iter(_lines(text))
    for line in lines:
        if ";;;; Solution Found" in line or "; Plan found" in line:
            is_solved = True
        elif "; Time" in line:
            kept = []
            for each in lines:
                if len(each) < 2:
                    break
                kept.append(each)
    if not is_solved:
        return None
    plan = []
    for line in kept:
        if set(":()[]") <= set(line):
            action = line[line.index("(") : line.index(")") + 1]
            plan.append((float(line[: line.index(":")]), action, float(line[line.index("[") + 1 : line.index("]")])))
    return plan


READERS = old_plansys2, new_plansys2, rosplan
