"""Says in the words of a jobs file what the validator found wrong with the PDDL that it stands for."""

from mptp.analysis.validation import Fault
from mptp.base.records import Legend, PlannedAction, PlanRecord
from mptp.jobs.wording import as_typed, of_job
from mptp.output.typed_names import typed


def cause_in_words(fault: Fault, plan: PlanRecord, legend: Legend) -> str:
    """The fault's cause. `legend` is that of the jobs against which the plan was checked, and not the plan's own."""
    if fault.step >= len(plan.actions):
        if "goal" in fault.cause:
            return _left_undone(plan, legend)
        return f"its cost of {plan.cost:g} is not the time at which all is done"
    action = plan.actions[fault.step]
    if "is not an object" in fault.cause or fault.cause.startswith("unknown action"):
        return f"{legend.path} and the world have no such job, place or robot"
    if fault.cause.startswith("the domain does not allow its duration"):
        return f"it lasts {action.duration:g} s, which is not the time that it needs"
    if fault.cause.startswith("its condition"):
        start = action.start + (plan.origin.time if plan.origin else 0.0)
        return _unmet(action, start, legend)
    return as_typed(legend, fault.cause)


def _left_undone(plan: PlanRecord, legend: Legend) -> str:
    actions = [*plan.origin.done, *plan.actions] if plan.origin else plan.actions
    done = {action.args[1] for action in actions if action.name in ("visit", "drop")}
    for name, job in legend.jobs.items():
        if name not in done:
            return of_job(job, "is not done")
    return "a robot does not return to its start"


def _unmet(action: PlannedAction, start: float, legend: Legend) -> str:
    """Why the action cannot be done at this time on the jobs' clock."""
    if action.name == "drive" and legend.battery is not None:
        return f"the battery's {legend.battery:g} m do not last, or the robot is not where this drive starts"
    if action.name == "drive":
        return "the robot is not where this drive starts"
    if action.name == "charge":
        return "the robot is not there or is busy, or no charger is free there"
    _, name, place = action.args
    job = legend.jobs[name]
    end = start + action.duration
    if place not in legend.stops[name]:
        return of_job(job, f"has nothing to do at {typed(place, legend)}")
    if start < job.earliest:
        return of_job(job, f"starts at {start:.1f} s, before its `earliest` of {job.earliest:g} s")
    if action.name != "pick" and job.latest is not None and end > job.latest:
        return of_job(job, f"ends at {end:.1f} s, after its `latest` of {job.latest:g} s")
    if action.name == "pick" and legend.capacity is not None:
        return of_job(job, "cannot be picked up then: the robot is full, busy or not there, or the load is gone")
    return of_job(job, "cannot be worked on then: the robot is busy or not there, or this step is out of turn")
