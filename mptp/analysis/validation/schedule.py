"""Puts a plan whose actions overlap before the validator, as its starts and ends in the order of time."""

from collections import defaultdict
from itertools import pairwise

from mptp.analysis.validation.actions import Steps
from mptp.base.records import PlanRecord
from mptp.pddl import syntax
from mptp.pddl.splitting import OWN_DURATION, halves, timed_schemas
from mptp.pddl.syntax import Arithmetic, Effect, Schema, Update


class Schedule(Steps):
    def add_all(self, plan: PlanRecord) -> None:
        schemas, whole = {schema.name: schema for schema in self._domain.schemas}, len(plan.actions)
        bindings = [dict(zip((p.name for p in schemas[a.name].parameters), a.args, strict=True)) for a in plan.actions]
        split = {i: halves(schemas[a.name]) for i, a in enumerate(plan.actions) if schemas[a.name].duration is not None}
        events: dict[float, list[tuple[int, Schema]]] = defaultdict(list)
        for time, schema in timed_schemas(self._problem).items():
            events[time].append((whole, schema))
        for index, action in enumerate(plan.actions):
            events[round(action.start, 9)].append(
                (index, split[index].start if index in split else schemas[action.name])
            )
            events[round(action.start + action.duration, 9)] += [(index, split[index].end)] if index in split else []
        changes = (e.change for each in events.values() for _, schema in each for e in schema.effects)
        self._changing |= {getattr(c, "body", c).name for c in changes if not isinstance(c, Update)}  # type: ignore[union-attr]
        bindings, durations = [*bindings, {}], [*(action.duration for action in plan.actions), 0.0]
        own = [{**a.values, OWN_DURATION.name: a.duration} for a in plan.actions] + [{}]
        for now, later in pairwise([*sorted(events), 0.0]):
            self._next_moment()
            for index, schema in events[now]:  # simultaneous events all read the state before them
                self._constants = own[index]
                is_start = index in split and schema is split[index].start
                limits = schemas[schema.name].duration or () if is_start else ()
                length = self._number(durations[index])
                allowed = [self._within(each.operator, length, each.right, bindings[index]) for each in limits]
                self._step(
                    index, f"the domain does not allow its duration of {durations[index]:g}", self._make.And(allowed)
                )
                self._step(
                    index, f"its condition at {now:g} s does not hold", self._holds(schema.condition, bindings[index])
                )
                if is_start:
                    self._check_call(index, plan.actions[index], schema, bindings[index])
            for index, schema in events[now]:
                self._constants = own[index]
                self._apply(index, schema.effects, bindings[index])
            running = [
                i
                for i in split
                if round(plan.actions[i].start, 9) <= now < round(plan.actions[i].start + durations[i], 9)
            ]
            for seconds in (0.0, later - now) if running else ():
                for index in running:
                    self._apply(index, [_over(each, seconds) for each in split[index].flows], bindings[index])
                self._next_moment()
                for index in running:
                    self._constants = own[index]
                    holds = self._holds(split[index].invariant, bindings[index])
                    self._step(index, f"its condition over all fails at {now + seconds:g} s", holds)
        self._constants = {syntax.TOTAL_TIME.name: max((a.start + a.duration for a in plan.actions), default=0.0)}
        self.finish(plan)

    def _apply(self, index: int, effects: tuple[Effect, ...] | list[Effect], binding: dict[str, str]) -> None:
        self._next_moment()
        step = self._step(index, "", True)
        for effect in effects:
            self._add_effect(step, effect, binding, "", index)


def _over(flow: Effect, seconds: float) -> Effect:
    change = flow.change
    assert isinstance(change, Update)
    return Effect(Update(change.operator, change.fluent, Arithmetic("*", (change.value, seconds))), flow.parameters)
