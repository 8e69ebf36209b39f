"""Whether a mote's process holds the code and the readings that a run needs."""

from dowsn_broker.simulation.network import Network
from dowsn_broker.simulation.plan import Plan
from dowsn_node.protocol import Hello


def brings_readings(hello: Hello) -> bool:
    """Return whether a process has its own readings, or a function that gives them."""
    return hello.readings is not None or "data" in hello.code


def mismatch(hello: Hello, plan: Plan) -> str | None:
    """Return why a process's code or readings do not fit the run, or None if they do.

    A process runs only the user code that it was started with, so that code must be the run's.
    """
    has_readings = brings_readings(hello)
    for what in plan.code | hello.code:
        if what == "data" and has_readings and what not in plan.code.keys() & hello.code.keys():
            continue  # a host's own readings go before the run's
        wanted, held = plan.code.get(what), hello.code.get(what)
        if wanted is None:
            has = f"a built-in {what}" if what in ("objective", "algorithm") else f"no {what}"
            return f"this run has {has}: leave out --{what}"
        if wanted != held:
            needs = f"{what} {'are' if what == 'constraints' else 'is'} {wanted}"
            return f"this run's {needs}, and this host has {held or 'none'}: name it with --{what}"
    if hello.has_workdir != plan.task.has_workdir:
        if hello.has_workdir:
            return "this run has no workdir: leave out --workdir"
        return "this run has a workdir: name this host's copy of it with --workdir"
    if has_readings and not plan.task.has_readings:
        return "this run minimizes no sum: leave out --data, or start the broker with --data nodes"
    if not has_readings and plan.has_readings_on_nodes:
        return "this run's motes hold their own readings: name this host's with --data"
    return None


def lack_of_readings(network: Network, motes: int) -> str | None:
    """Return why this many motes that bring no readings cannot join the run, or None if they can."""
    if network.plan.has_readings_on_nodes:
        return "this run's motes hold their own readings: start more with `dowsn node --data`"
    if network.plan.readings is not None and (spare := len(network.agenda.spare_ids)) < motes:
        return f"a new mote needs readings, and the data has them for {spare or 'no'} more"
    return None


def owner_of(name: str | None, plan: Plan) -> int | None:
    """Return the id of the first mote that has this label or, failing that, this id."""
    by_label = [each.node for each in plan.placements if name and each.label == name]
    return next(iter(by_label or [each.node for each in plan.placements if str(each.node) == name]), None)
