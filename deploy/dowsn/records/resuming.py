"""Preparing a recorded run to go on: checking that it is the same problem, and finding what is left to do."""

import dataclasses
import functools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from dowsn.errors import Caution, InputError, prefix_errors
from dowsn.records import folders
from dowsn.records.folders import LockedRun
from dowsn.scenario import settings
from dowsn.scenario.algorithm import formulation_of, given_settings
from dowsn.scenario.events import Events, planned
from dowsn.scenario.resolve import Resolved, resolve
from dowsn.scenario.settings import Scenario
from dowsn.user_code import naming
from dowsn_broker.record import writer
from dowsn_broker.record.folder import RecordError
from dowsn_broker.record.schema import ObjectiveIdentity
from dowsn_broker.simulation.checkpoint import Checkpoint
from dowsn_broker.simulation.plan import ALL_DEAD, FIRST_DEATH, Plan
from dowsn_node.formulations import FORMULATIONS, chosen_by, formulation
from dowsn_node.formulations.evidence import DONE, FAILED, FINISHED, INTERRUPTED, RUNNING
from dowsn_node.protocol import SINK, Answer

CHANGEABLE = (
    *(
        "speed",
        "dashboard",
        "in_process",
        "hosts",
        "dask",
        "dask_workers",
        "bind",
        "patience",
        "failure_timeout",
    ),
    *("objective", "constraints", "data", "jac", "workdir", "history", "on_error", "eval_timeout"),
    "constraint_tolerance",
)
"""The settings that a resume may change, besides `evaluations`, which it may raise."""
_KEPT_IN_THE_RECORD = (
    "objective",
    "constraints",
    "constraint_tolerance",
    "data",
    "jac",
    "workdir",
    "history",
)


def reopen(
    directory: Path, given: Mapping[str, Any], *, after_stop: bool = False
) -> tuple[Resolved, LockedRun] | None:
    """Lock a recorded run in order to go on with it, or return None if it has finished. Raise InputError.

    Args:
        directory: The run's folder.
        given: Checked settings. Any but those in `CHANGEABLE` and `evaluations` must agree with the record.
        after_stop: Whether a run that was stopped goes on too, and spends the rest of its budget.
    """
    locked_run, resolved = folders.lock_existing(directory), None
    try:
        resolved = _prepare(locked_run, given, after_stop)
    finally:
        if resolved is None:
            locked_run.release()
    return resolved and (resolved, locked_run)


def _prepare(run: LockedRun, given: Mapping[str, Any], after_stop: bool) -> Resolved | None:
    """Fill in the locked run from its record, and return its scenario, or None if nothing is left to do."""
    with folders.opened(run.folder) as record:
        recorded, saved, known = folders.scenario_of(record), record.checkpoint(), record.objective()
        run.history = list(record.history())
    resolved = _with_settings(run.folder, recorded, given)
    budget = _budget(run.folder, resolved, saved, given.get("evaluations"), after_stop)
    run.objective, changed, distrusted = _compare_objectives(run.folder, known, resolved)
    if changed and saved.measurement:
        budget = _budget_after_change(run.folder, resolved, saved, budget, given.get("evaluations"))
        saved = saved._replace(measurement=None)
    resolved = resolved._replace(plan=resolved.plan._replace(new_budget=budget))
    finished = saved.state == FINISHED and budget is None
    # Failed motes run again, because the user's code that made them fail may have been fixed.
    motes = [mote._replace(state=RUNNING) if mote.state == FAILED else mote for mote in saved.motes]
    going_on = saved._replace(state=RUNNING, error=None, live=None, motes=motes, goal=resolved.plan.task.goal)
    if going_on.goal != saved.goal:  # constraints were added or taken away, or have another tolerance
        changed = distrusted = True
    if distrusted and saved.best:
        constraints = ", its constraints" if saved.goal.constrained or going_on.goal.constrained else ""
        parts = f"the objective{constraints}, its arguments or its workdir"
        news = f"{parts} have changed since the run in {run.folder}"
        if able := _motes_with_budget(going_on, resolved) if not finished else []:
            going_on = _without_fitness(going_on, able[0])
            doubt = f"DOWSN cannot tell whether the objective has changed since the run in {run.folder}"
            action = "no old fitness is trusted, and each mote first evaluates its best point again"
            resolved.remarks.append(Caution(f"{news if changed else doubt}: {action}"))
        elif changed:
            if saved.ended_by == "target":
                raise InputError(f"{news}, which has reached its target: give another folder")
            raise InputError(f"{news}, which has no budget left: give more evaluations, or another folder")
    if finished:
        return None
    if changed:
        run.history = []
    if resolved.scenario.history and not recorded.history:
        resolved.remarks.append(Caution("the run kept no history so far, so its history starts here"))
    kept = {name: getattr(resolved.scenario, name) for name in _KEPT_IN_THE_RECORD}
    text = settings.to_toml(dataclasses.replace(recorded, **kept), run.folder)
    stored = going_on._replace(state=INTERRUPTED) if distrusted else None
    run.before_start = functools.partial(_amend, run, text, stored, changed)
    run.saved = going_on
    return resolved


def _with_settings(directory: Path, recorded: Scenario, given: Mapping[str, Any]) -> Resolved:
    """Resolve the recorded scenario with the given settings, or refuse those that describe another run."""
    if "objective" in given and recorded.objective is None:
        raise InputError(
            f"the run in {directory} is of the test problem {recorded.problem}, not of an objective"
        )
    _check_same_formulation(directory, recorded, given)
    changes = {name: value for name, value in given.items() if name in CHANGEABLE}
    changes["history"] = recorded.history or given.get("history", False)
    scenario = dataclasses.replace(recorded, **changes)
    resolved = resolve(scenario)
    fixed = {name: value for name, value in given.items() if name not in (*CHANGEABLE, "evaluations", "out")}
    if not _are_recorded(fixed.pop("events", ()), resolved.plan):
        raise InputError(f"the run in {directory} has other events: leave them out, or give another folder")
    if not fixed:
        return resolved
    with prefix_errors(f"the run in {directory} has other settings"):
        asked = resolve(dataclasses.replace(scenario, **fixed))
    if asked.plan != resolved.plan:
        names = [name for name in fixed if getattr(asked.scenario, name) != getattr(resolved.scenario, name)]
        raise InputError(
            f"the run in {directory} was made with another value of {' and '.join(names or fixed)}: "
            "give the same, or another folder"
        )
    return asked  # it holds the user's algorithm as it was passed


def _are_recorded(events: Any, plan: Plan) -> bool:
    """Return whether the run has each of these events, compared whole and in the form that a record keeps."""
    recorded = list(plan.events)  # which has the live events too
    try:
        for event in planned(Events().check("events", events), plan.first_motes):
            recorded.remove(event)
    except ValueError:  # also the InputError for a mote that the run lacks
        return False
    return True


def _check_same_formulation(directory: Path, recorded: Scenario, given: Mapping[str, Any]) -> None:
    """Refuse settings, or a call from Python, that state another kind of problem than the record."""
    name = formulation_of(recorded)
    named = {setting for setting, value in given.items() if value is not None and value is not False}
    if (asked := chosen_by(named | given_settings(recorded).keys())) != name:
        lack, cure = f"minimizes no {formulation(asked).rules.noun}", f"leave out {FORMULATIONS[asked]}"
        raise InputError(f"the run in {directory} {lack}: {cure}, or give another folder")
    if callable(given.get("objective")) and chosen_by(named) != name:
        rules = formulation(name).rules
        raise InputError(f"the run in {directory} {rules.aim}: call {rules.function}, or give another folder")


def current_budget(resolved: Resolved, time_us: int) -> int | None:
    """Return each mote's budget at this time of a run, which earlier resumes may have raised."""
    plan = resolved.plan
    raised = [event.budget or 0 for event in plan.events if event.time_us <= time_us]
    return plan.task.evaluations and max(plan.task.evaluations, plan.new_budget or 0, *raised)


def _budget(
    directory: Path, resolved: Resolved, saved: Checkpoint, asked: int | None, after_stop: bool
) -> int | None:
    """Return the budget with which motes that are done run again, or None if they stay done."""
    budget, duration_us = current_budget(resolved, saved.time_us), resolved.plan.task.duration_us
    if asked is not None and (budget is None or asked < budget):
        has = "no limit on evaluations" if budget is None else f"a budget of {budget:,} evaluations"
        raise InputError(f"the run in {directory} has {has}, which a resume cannot lower to {asked:,}")
    if asked is None or asked == budget:
        return budget if after_stop and saved.ended_by == "stop" and _has_time(saved, duration_us) else None
    if saved.ended_by in ("target", "converged", FIRST_DEATH, ALL_DEAD):
        return None
    if not _has_time(saved, duration_us):
        raise InputError(
            f"the duration of the run in {directory} is up, so more evaluations cannot extend it"
        )
    return asked


def _budget_after_change(
    directory: Path, resolved: Resolved, saved: Checkpoint, budget: int | None, asked: int | None
) -> int | None:
    """Say that a measured answer is void. Return the budget with which the motes go on, or refuse."""
    news = f"the objective, its arguments or the readings have changed since the run in {directory}"
    if saved.state == FINISHED:
        budget = asked or current_budget(resolved, saved.time_us)
        can_go_on = saved.ended_by in ("converged", "evaluations", "stop")
        if not (can_go_on and budget and _has_time(saved, resolved.plan.task.duration_us)):
            raise InputError(f"{news}, which cannot go on: give another folder")
        done = [mote for mote in saved.motes if mote.state == DONE]
        if not done or any(mote.evaluations >= budget for mote in done):  # the answer needs every mote
            raise InputError(f"{news}, which has no budget left: give more evaluations, or another folder")
    resolved.remarks.append(Caution(f"{news}: the motes go on from their estimates"))
    return budget


def _has_time(saved: Checkpoint, duration_us: int | None) -> bool:
    return duration_us is None or saved.time_us < duration_us


def _compare_objectives(
    directory: Path, known: ObjectiveIdentity | None, resolved: Resolved
) -> tuple[ObjectiveIdentity | None, bool, bool]:
    """Return the objective's identity, whether it has certainly changed, and whether it may have."""
    now = folders.identity_of(resolved)
    if now is None:
        return None, False, False
    if known and known.has_arguments and isinstance(resolved.objective, str):
        raise InputError(
            f"the objective {naming.label(resolved.objective)} of the run in {directory} was given arguments "
            "in Python, which its name cannot restore: call dowsn.minimize again, with out and resume=True"
        )
    if known is None or not (known.fingerprints and now.fingerprints):
        return now, False, True
    if now.fingerprints[0] in known.fingerprints:
        return known, False, False
    same_kind = now.fingerprints[0].partition(":")[0] == known.fingerprints[0].partition(":")[0]
    return now, same_kind or now.has_arguments != known.has_arguments, True


def _motes_with_budget(saved: Checkpoint, resolved: Resolved) -> list[int]:
    """Return the ids of the motes that will make another evaluation."""
    budget = current_budget(resolved, saved.time_us)
    states = (RUNNING, DONE) if resolved.plan.new_budget else (RUNNING,)
    return [
        mote.id
        for mote in saved.motes
        if mote.state in states and mote.algorithm != SINK and mote.evaluations != budget
    ]


def _without_fitness(saved: Checkpoint, heir: int) -> Checkpoint:
    """Return the checkpoint with every fitness dropped. The mote `heir` gets the network's best point."""
    assert saved.best
    motes = [
        mote._replace(
            fitness=None,
            violation=None,
            verification=None,
            search_state=b"",
            answer=mote.answer and Answer(mote.answer.estimate, mote.answer.converged, mote.answer.counted),
            observations=None,
            x=saved.best.x if mote.id == heir else None if mote.algorithm == SINK else mote.x,
        )
        for mote in saved.motes
    ]
    return saved._replace(best=None, best_changes=0, motes=motes, ended_by=None)


def _amend(run: LockedRun, scenario: str, saved: Checkpoint | None, supersede: bool) -> None:
    try:
        writer.amend(run.folder, run.objective, scenario, saved, supersede=supersede)
    except RecordError as error:
        raise InputError(str(error)) from None
