"""Says what stands in the way when a task has no plan."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice

from mptp.base.clock import Budget
from mptp.base.errors import InputError, LimitError, NoPlanError
from mptp.pddl import logic, syntax
from mptp.pddl.grounder import composed_actions
from mptp.pddl.instantiation import Moment, Vocabulary
from mptp.pddl.logic import AnyOf, Condition
from mptp.pddl.reachability import Binding, bound
from mptp.pddl.syntax import Atom, Formula, Schema
from mptp.pddl.task import Action, Task
from mptp.pddl.writer import write
from mptp.planner.job import Job
from mptp.search.best_first import GREEDY, BestFirst
from mptp.search.incumbent import Incumbent
from mptp.search.projection import Projection
from mptp.search.space import Space

_BINDINGS = 2000  # that are tried for one action, in search of the one that comes closest to applying
_TRIAL_STEPS, _TRIAL_SECONDS = 5000, 3.0  # for a search that only tests an explanation
_MOST = 3  # causes of one kind


def reachable_facts(task: Task, actions: Iterable[Action]) -> int:
    """Those that could come true if nothing were ever deleted and every numeric test passed."""
    return _closure(task.initial.facts, list(actions))


def _closure(facts: int, waiting: list[Action]) -> int:
    while ready := [action for action in waiting if may_hold(action.condition, facts)]:
        waiting = [action for action in waiting if not may_hold(action.condition, facts)]
        for action in ready:
            facts |= action.touched[0]
    return facts


def may_hold(condition: Condition, facts: int) -> bool:
    choices = (test.options for test in condition.tests if isinstance(test, AnyOf))
    return not condition.true & ~facts and all(any(may_hold(option, facts) for option in each) for each in choices)


def no_plan(job: Job, task: Task, has_attachment: bool = False) -> NoPlanError:
    """For a task in whose way no motion stands."""
    reach = _Reach(job, task)
    causes = reach.why_never() or _why_not_together(job, task)
    unset = [write(f) for f, v in reach.vocabulary.variables.items() if reach.is_unset(f) and v.name in _tested(task)]
    if unset:
        causes.append(f"The problem's :init gives {', '.join(unset[:_MOST])} no value, so it starts at 0.")
    if task.undefined:
        causes.append(f"Actions that read {', '.join(task.undefined[:_MOST])} never apply, as :init gives no value.")
    if (
        job.world
        and not job.names.length
        and (pairs := [u[1:].split()[0] for u in task.undefined if u.count(" ") == 2])
    ):
        causes.append(f"If {pairs[0]} is the way between two regions, --attachment length={pairs[0]} measures it.")
    causes += [f"{clash}." for clash in job.domain.clashes[:_MOST]]
    if has_attachment:
        causes.append("A call to which the attachment gives no outcome counts as impossible.")
    if job.domain.is_timed:
        causes.append("So there is no sequential plan.")
    return NoPlanError(f"No plan: {' '.join(causes)}")


class _Reach:
    """Follows a goal that can never hold back to the condition that is to blame."""

    def __init__(self, job: Job, task: Task) -> None:
        self._job, self.vocabulary = job, Vocabulary(job.domain, job.problem, task.bridge)
        self._actions = composed_actions(job.domain, job.problem, task.bridge, self.vocabulary)[0]
        self._moment = Moment(self.vocabulary, job.problem.node)
        initial = sum(self.vocabulary.bit(atom) for atom in job.problem.facts)
        self._facts = _closure(initial, self._actions)

    def is_unset(self, fluent: syntax.Fluent) -> bool:
        return fluent not in self._job.problem.values and fluent.name not in self.vocabulary.answers

    def why_never(self) -> list[str]:
        never = self._failing(self._job.problem.goal, {})
        if not never:
            return []
        try:
            roots = dict.fromkeys(self._root(part, binding, set()) for part, binding in never[:_MOST])
        except InputError:  # the explanation ran into the limit on grounding
            roots = {}
        goals = ", ".join(write(*each) for each in never[:5])
        return [f"no sequence of actions makes {goals} true.", *filter(None, roots)]

    def _failing(self, formula: Formula, binding: Binding) -> list[tuple[Formula, Binding]]:
        match formula:
            case syntax.Timed(_, body):
                return self._failing(body, binding)
            case syntax.Junction("and", parts):
                return [found for part in parts for found in self._failing(part, binding)]
            case syntax.Quantified("forall", declared, body):
                bindings = self.vocabulary.objects.extend(binding, declared, self._job.problem.node)
                return [found for inner in bindings for found in self._failing(body, inner)]
        return [] if may_hold(self._moment.condition(formula, binding), self._facts) else [(formula, binding)]

    def _root(self, part: Formula, binding: Binding, seen: set[Atom]) -> str:
        if isinstance(part, syntax.Compare):
            if any(each in write(part, binding) for each in self.vocabulary.undefined):
                return ""  # which is said for all such numbers together
            values = (
                f"{write(f)} is {v:g}" for f, v in self._job.problem.values.items() if write(f) in write(part, binding)
            )
            return f"The numbers never allow it: {known}." if (known := ", ".join(values)) else ""
        if not isinstance(part, Atom) or part.name == "=":
            return ""
        seen.add(atom := Atom(part.name, bound(part.args, binding)))
        options = [(name, self._failing(test, inner)) for name, test, inner in self._achievers(atom)]
        if not options:
            return f"{write(atom)} is not in :init, and no action makes it true."

        def is_seen(failure: tuple[Formula, Binding]) -> bool:
            return isinstance(each := failure[0], Atom) and Atom(each.name, bound(each.args, failure[1])) in seen

        def distance(option: tuple[str, list[tuple[Formula, Binding]]]) -> tuple[bool, int, int]:
            """An action that waits for others is nearer to applying than one that the problem rules out."""
            atoms = [Atom(p.name, bound(p.args, inner)) for p, inner in option[1] if isinstance(p, Atom)]
            awaited = sum(any(True for _ in self._achievers(each)) for each in atoms)
            return any(map(is_seen, option[1])), len(option[1]) - awaited, len(option[1])

        name, failures = min(options, key=distance)
        if not (failures := [each for each in failures if not is_seen(each)]) or len(seen) > 5:
            return ""
        return f"{name} needs {write(*failures[0])}, which never holds. {self._root(*failures[0], seen)}".strip()

    def _achievers(self, atom: Atom) -> Iterator[tuple[str, Formula, Binding]]:
        """Each action or rule that would make the atom true, with what it needs."""
        for rule in self._job.domain.rules.get(atom.name, ()):
            yield (
                f"The rule for {write(atom)}",
                rule.body,
                dict(zip((p.name for p in rule.parameters), atom.args, strict=True)),
            )
        for schema in self._job.domain.schemas:
            for effect in schema.effects:
                if isinstance(effect.change, Atom) and effect.change.name == atom.name:
                    for binding in islice(self._bindings(schema, effect, atom), _BINDINGS):
                        name = write(Atom(schema.name, tuple(binding[each.name] for each in schema.parameters)))
                        yield name, syntax.Junction("and", (schema.condition, *effect.conditions)), binding

    def _bindings(self, schema: Schema, effect: syntax.Effect, atom: Atom) -> Iterator[Binding]:
        objects, declared, terms = self.vocabulary.objects, schema.parameters + effect.parameters, effect.change.args  # type: ignore[union-attr]
        fixed = {term: name for term, name in zip(terms, atom.args, strict=True) if term[0] == "?"}
        if bound(terms, fixed) == atom.args and all(
            fixed[p.name] in objects.of(p.types) for p in declared if p.name in fixed
        ):
            yield from objects.extend(fixed, [each for each in declared if each.name not in fixed], schema.node)


def _tested(task: Task) -> list[str]:
    """The names of the numbers that conditions read."""
    conditions = [task.goal, *(each for a in task.actions for each in (a.condition, a.answer_condition))]
    return list(dict.fromkeys(variable.name for variable in logic.reads(*conditions)[1]))


def _why_not_together(job: Job, task: Task) -> list[str]:
    """For a goal whose parts all seem within reach. It tries which conditions or goals the task could do without."""
    causes, answers = ["every reachable state was tried, and none meets the goal."], {a.name for a in task.answers}
    numbers = [name for name in _tested(task) if name not in answers]
    hidden = {variable.name for variable in Projection(task).hidden}
    suspects = [name for name in numbers if name in hidden] or [n for n in numbers[:5] if _is_solved(task, {n})]
    if not suspects and numbers and _is_solved(task, set(numbers)) is not False:
        suspects = numbers
    if suspects and _is_solved(task, set(suspects)) is not False:
        starts = [f"{write(f)} starts at {v:g}" for f, v in job.problem.values.items() if f.name in suspects]
        start = f": {', '.join(starts[:_MOST])}" if starts else ""
        return [*causes, f"The conditions on {', '.join(suspects[:_MOST])} stand in the way{start}."]
    if task.answers_kept and _is_solved(task, set()) is not False:
        return [*causes, f"The conditions on ({min(task.answers_kept)}) are too tight for the motions there are."]
    goals = list(logic.bits(task.goal.true))[:8]
    alone = [fact for fact in goals if _is_solved(replace(task, goal=Condition(1 << fact)), set()) is False]
    if alone:
        causes.append(f"Not even {write(task.facts[alone[0]])} alone can be reached.")
    elif len(goals) > 1:
        causes.append("Its parts can be reached one at a time, but not together.")
    added = deleted = needed = 0
    for action in task.actions:
        added, deleted, needed = added | action.touched[0], deleted | action.touched[1], needed | action.condition.true
    if spent := [write(task.facts[fact]) for fact in logic.bits(deleted & ~added & (needed | task.goal.true))]:
        causes.append(f"Once {' or '.join(spent[:_MOST])} is false, no action makes it true again.")
    return causes


def _is_solved(task: Task, ignored: set[str]) -> bool | None:
    """With free motions, and without the conditions on these numbers. None if a short search cannot tell."""
    relaxed = Projection(task, [variable for variable in task.variables if variable.name in ignored]).task
    actions = [replace(action, call=None, cost=logic.Sum(1.0)) for action in relaxed.actions]
    try:
        space = Space(replace(relaxed, actions=actions, answers=[]), None, Budget(_TRIAL_SECONDS))
        search = BestFirst(space, found := Incumbent(), GREEDY)
        for _ in range(_TRIAL_STEPS):
            if found.best or not search.step():
                return found.best is not None
    except LimitError:
        pass
    return None
