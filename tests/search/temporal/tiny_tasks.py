"""Tiny temporal tasks, with a PDDL 2.1 semantics of their own that shares nothing with the planner.

All durations and timed literals are whole seconds, so only the order of the times' fractional parts matters, and every
plan can be enumerated: this is the region graph of a timed automaton (Alur and Dill, 1994). The makespan is counted in
whole seconds, as if the separations were infinitely small.
"""

import random
from collections import deque
from functools import cache, partial
from itertools import combinations, pairwise, product
from typing import NamedTuple

FACTS = "pqrst"
NUMBER = len(FACTS)  # a state holds 0 or 1 for each fact, and then the number x
_CLOCK = (-1, 0)  # stands among the running actions, at the instant at which the whole seconds pass


class Range(NamedTuple):
    """A test that a fact or the number lies between two values, which are included."""

    variable: int
    low: int
    high: int


class Snap(NamedTuple):
    """A start, an end, an instantaneous action or a timed literal. A fact is set, and the number is added to."""

    needs: tuple[Range, ...] = ()
    changes: tuple[tuple[int, int], ...] = ()


class TinyAction(NamedTuple):
    start: Snap
    end: Snap | None = None  # None if it is instantaneous
    invariant: tuple[tuple[Range, ...], ...] = ()  # one test of each clause must hold
    least: int = 0
    most: int = 0


class TinyTask(NamedTuple):
    initial: tuple[int, ...]
    actions: list[TinyAction]
    literals: dict[int, Snap]
    goal: tuple[Range, ...]


def holds(tests, state):
    return all(low <= state[variable] <= high for variable, low, high in tests)


def keeps_invariant(action, state):
    return all(any(holds([test], state) for test in clause) for clause in action.invariant)


def interfere(one, other):
    """Whether either changes something that the other reads or changes."""
    return any(
        variable == part[0]
        for first, second in ((one, other), (other, one))
        for variable, _ in first.changes
        for part in second.needs + second.changes
    )


def after_instant(snaps, state):
    """The state after these happen at once. None if they cannot."""
    if not all(holds(snap.needs, state) for snap in snaps) or any(interfere(*pair) for pair in combinations(snaps, 2)):
        return None
    values = list(state)
    for snap in snaps:
        for variable, value in snap.changes:
            values[variable] = values[variable] + value if variable == NUMBER else value
    return tuple(values)


def subsets(items):
    return [chosen for size in range(len(items) + 1) for chosen in combinations(items, size)]


def least_makespan(task):
    """In whole seconds. None if there is no plan.

    A node holds the last whole second, the state, and the instants of the coming second in their order. An instant
    holds the actions that started at its fraction of a second, each with the whole seconds for which it has run.
    """
    horizon, choices = max(task.literals, default=0), cache(partial(_choices, task))
    if not _is_solvable_without_time(task, choices):
        return None
    queue, seen = deque([(-1, task.initial, (frozenset([_CLOCK]),))]), set()
    while queue:
        now, state, instants = queue.popleft()
        if (min(now, horizon), state, instants) in seen:
            continue
        seen.add((min(now, horizon), state, instants))
        if sum(map(len, instants)) == 1 and _ends_in_goal(task, now, state):
            return max(now, 0)
        ticks = _CLOCK in instants[0]
        given = task.literals.get(now + 1) if ticks else None
        for following in _next_nodes(task, choices, state, given, instants[0], instants[1:]):
            (queue.append if ticks else queue.appendleft)((now + ticks, *following))
        if now >= 0:
            queue.extendleft((now, *each) for each in _next_nodes(task, choices, state, None, frozenset(), instants))
    return None


def _is_solvable_without_time(task, choices):
    """With any durations, and the timed literals at any times in their order. It only saves work."""
    literals = [task.literals[time] for time in sorted(task.literals)]
    nodes = [(task.initial, (), 0)]
    seen = set(nodes)
    for state, running, passed in nodes:
        if not running and passed == len(literals) and holds(task.goal, state):
            return True
        for ending, given in product(subsets(running), [None, *literals[passed : passed + 1]]):
            going_on = tuple(index for index in running if index not in ending)
            for new_state, started in choices(state, given, ending, going_on):
                node = new_state, tuple(sorted(going_on + started)), passed + (given is not None)
                if node not in seen:
                    seen.add(node)
                    nodes.append(node)
    return False


def _ends_in_goal(task, now, state):
    for time in sorted(task.literals):
        if time > now:
            state = after_instant([task.literals[time]], state)
    return holds(task.goal, state)


def _choices(task, state, given, ending, going_on):
    """For each set of actions that can start at an instant with this literal and these ends: the state, and the set."""
    fixed = [task.actions[index].end for index in ending] + ([given] if given else [])
    if after_instant(fixed, state) is None:
        return []
    ready = [i for i, action in enumerate(task.actions) if i not in going_on and holds(action.start.needs, state)]
    found = []
    for starting in subsets(ready):
        new_state = after_instant(fixed + [task.actions[index].start for index in starting], state)
        started = tuple(index for index in starting if task.actions[index].end)
        if new_state and all(keeps_invariant(task.actions[index], new_state) for index in going_on + started):
            found.append((new_state, started))
    return found


def _next_nodes(task, choices, state, given, due, others):
    """The state and the instants after each choice of what ends and starts at the instant `due`."""
    ages = {index: age for instant in others for index, age in instant if index >= 0}
    ages |= {index: age + 1 for index, age in due if index >= 0}
    must_end = tuple(index for index, age in ages.items() if age == task.actions[index].most)
    may_end = [index for index, age in ages.items() if task.actions[index].least <= age < task.actions[index].most]
    for chosen in subsets(may_end):
        ending = tuple(sorted(must_end + chosen))
        going_on = tuple(sorted(index for index in ages if index not in ending))
        kept = [frozenset(each for each in instant if each[0] not in ending) for instant in others]
        older = frozenset((index, ages[index]) for index, _ in due if index in going_on) | (due & {_CLOCK})
        for new_state, started in choices(state, given, ending, going_on):
            yield new_state, tuple(filter(None, [*kept, older | {(index, 0) for index in started}]))


def is_plan(task, steps):
    """Whether these steps, each an action's index with its start and end in thousandths of a second, are a plan."""
    snaps = {1000 * time: [snap] for time, snap in task.literals.items()}
    for index, start, end in steps:
        action = task.actions[index]
        if start < 0 or not 1000 * action.least <= end - start <= 1000 * action.most:
            return False
        snaps.setdefault(start, []).append(action.start)
        if action.end:
            snaps.setdefault(end, []).append(action.end)
    if any(one[0] == other[0] and one[2] > other[1] for one, other in pairwise(sorted(steps))):
        return False
    state = task.initial
    for time in sorted(snaps):
        state = after_instant(snaps[time], state)
        running = [task.actions[index] for index, start, end in steps if start <= time < end]
        if state is None or not all(keeps_invariant(action, state) for action in running):
            return False
    return holds(task.goal, state)


def random_task(seed):
    """Loose conditions and effects, mixed with the patterns that domains use."""
    draw = random.Random(seed)
    has_number = draw.random() < 0.25
    size = draw.choice([2, 2, 3, 3, 3, 4])
    longest = 2 if size == 4 else 3  # the enumeration grows with the product of the durations
    actions = [_durative(draw, has_number, longest) for _ in range(size)]
    if draw.random() < 0.1:
        actions[:2] = _needing_each_other(draw, *actions[:2])
    if draw.random() < 0.25:
        actions.append(TinyAction(_snap({_fact(draw): draw.random() < 0.7}, {_fact(draw): draw.random() < 0.7})))
    literals = {}
    for _ in range(draw.choice([0, 0, 1, 1, 2])):
        user = draw.choice(actions)
        read = [*user.start.needs, *(clause[0] for clause in user.invariant), *(user.end.needs if user.end else ())]
        fact, value, _ = draw.choice([test for test in read if test.variable != NUMBER] or [(_fact(draw), 1, 1)])
        opens = draw.randint(0, 3)
        closes = opens + max(1, user.least * draw.choice([1, 1, 1, 2]) + draw.choice([0, 0, 0, 1, -1]))
        for time, truth in draw.sample([(opens, value), (closes, 1 - value)], draw.choice([1, 2, 2])):
            literals[time] = _snap({}, dict(literals.get(time, Snap()).changes) | {fact: truth})
    left = [change for action in actions for change in (action.end or action.start).changes if change[0] != NUMBER]
    goal = dict(draw.sample(left, min(len(left), draw.randint(1, 3))))
    initial = [int(draw.random() < 0.5) for _ in FACTS]
    for fact, value, _ in (test for action in actions for test in action.start.needs if test.variable != NUMBER):
        initial[fact] = value if draw.random() < 0.6 else initial[fact]
    for fact in list(goal)[:1]:
        initial[fact] = 1 - goal[fact]
    wanted = (Range(NUMBER, draw.randint(1, 2), 3),) if has_number else ()
    return TinyTask((*initial, draw.randint(0, 1)), actions, literals, _snap(goal, {}).needs + wanted)


def _fact(draw):
    return draw.randrange(len(FACTS))


def _snap(needs, changes):
    tests = tuple(Range(fact, int(value), int(value)) for fact, value in needs.items())
    return Snap(tests, tuple((fact, int(value)) for fact, value in changes.items()))


def _durative(draw, has_number, longest):
    def some(chance):
        return {_fact(draw): draw.random() < 0.75} if draw.random() < chance else {}

    at_start, over_all, at_end, first, last = some(0.4), some(0.5), some(0.2), some(0.2), some(1) | some(0.2)
    fact = _fact(draw)
    match draw.choice(["borrows", "uses up", "holds open", "renews", "plain", "plain"]):
        case "borrows":
            at_start[fact], first[fact], last[fact] = True, False, True
        case "uses up":
            at_start[fact], first[fact] = True, False
        case "holds open":
            first[fact], last[fact] = True, False
        case "renews":
            at_start[fact], last[fact] = True, True
    invariant = [(test,) for test in _snap(over_all, {}).needs]
    if draw.random() < 0.1:
        invariant.append(_snap(some(1) | some(1), {}).needs)
    halves = [_snap(at_start, first), _snap(at_end, last)]
    if has_number and draw.random() < 0.7:
        half, step = draw.randrange(2), draw.choice([1, 1, -1])
        room = Range(NUMBER, 0, 2) if step > 0 else Range(NUMBER, 1, 3)
        halves[half] = Snap((*halves[half].needs, room), (*halves[half].changes, (NUMBER, step)))
    if has_number and draw.random() < 0.25:
        invariant.append((draw.choice([Range(NUMBER, 1, 3), Range(NUMBER, 0, 1)]),))
    least = draw.randint(1, longest)
    return TinyAction(*halves, tuple(invariant), least, least + (least < longest and draw.random() < 0.25))


def _needing_each_other(draw, *pair):
    """Each holds a fact open, or gives it, or takes it away, and the other needs that fact throughout."""
    facts, kind = draw.sample(range(len(FACTS)), 2), draw.choice([("start", "end"), ("start",), ("end",)])
    for action, own, other in zip(pair, facts, reversed(facts), strict=True):
        for half in kind:
            snap = getattr(action, half)
            changes = {each: value for each, value in snap.changes if each != other} | {own: int(half == "start")}
            action = action._replace(**{half: snap._replace(changes=tuple(changes.items()))})
        yield action._replace(invariant=((Range(other, 1, 1),),), least=pair[0].least, most=pair[0].most)


def as_pddl(task):
    """The domain and the problem. The action with index i is called a<i>."""
    actions = []
    for index, (start, end, invariant, least, most) in enumerate(task.actions):
        if end is None:
            actions.append(f"(:action a{index} :parameters () :precondition {_tests(start)} :effect {_effects(start)})")
            continue
        duration = f"(= ?duration {least})" if least == most else f"(and (>= ?duration {least}) (<= ?duration {most}))"
        clauses = [_test(each[0]) if len(each) == 1 else f"(or {' '.join(map(_test, each))})" for each in invariant]
        actions.append(
            f"(:durative-action a{index} :parameters () :duration {duration}\n"
            f" :condition (and (at start {_tests(start)}) (at end {_tests(end)})\n"
            f"  (over all (and {' '.join(clauses)})))\n"
            f" :effect (and (at start {_effects(start)}) (at end {_effects(end)})))"
        )
    predicates = " ".join(f"({name})" for name in FACTS)
    facts = [f"({name})" for name, value in zip(FACTS, task.initial, strict=False) if value]
    facts += [f"(at {time} {_effect(*change)})" for time, snap in task.literals.items() for change in snap.changes]
    domain = f"""(define (domain d) (:requirements :adl :durative-actions :timed-initial-literals :numeric-fluents)
      (:predicates {predicates}) (:functions (x))\n{chr(10).join(actions)})"""
    problem = f"""(define (problem tiny) (:domain d) (:init {" ".join(facts)} (= (x) {task.initial[NUMBER]}))
      (:goal {_tests(Snap(task.goal))}) (:metric minimize (total-time)))"""
    return domain, problem


def _test(test):
    if test.variable == NUMBER:
        return f"(and (>= (x) {test.low}) (<= (x) {test.high}))"
    return _effect(test.variable, test.low)


def _tests(snap):
    return f"(and {' '.join(map(_test, snap.needs))})"


def _effect(variable, value):
    if variable == NUMBER:
        return f"({'increase' if value > 0 else 'decrease'} (x) {abs(value)})"
    return f"({FACTS[variable]})" if value else f"(not ({FACTS[variable]}))"


def _effects(snap):
    return f"(and {' '.join(_effect(*change) for change in snap.changes)})"
