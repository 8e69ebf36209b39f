"""What speaks against the best point of one shared function. Each function returns sentences, or none."""

from dowsn_node.formulations.evidence import Evidence, MoteEvidence

_LARGE_BREACH = 1e-3  # of the size of a constraint's values
_NAMED_MOTES = 5


def motes_disagree(evidence: Evidence) -> list[str]:
    """Name the motes, if some have repeated the best value, and all the rest agree on another there."""
    best = evidence.best
    checks = [
        (mote, mote.verification)
        for mote in evidence.motes
        if best and mote.verification and mote.x == best.x and mote.verification.fitness == best.fitness
    ]
    agreeing = [mote for mote, check in checks if check.agrees]
    others = [mote for mote, check in checks if not check.agrees]
    values = {check.repeated for _, check in checks if not check.agrees}
    if not (best and agreeing and len(values) == 1) or (repeated := values.pop()) == best.fitness:
        return []  # noise may explain it
    outcome = "gave no number" if repeated is None else f"gave {repeated:.8g}"
    return [
        f"the motes differ about the best point: {_named(agreeing)} repeated {best.fitness:.8g}, and "
        f"{_named(others)} {outcome}. A sensor may be faulty, or hosts may have different data"
    ]


def best_does_not_repeat(evidence: Evidence) -> list[str]:
    """Say that motes got another value when they evaluated their best points again."""
    checks = [mote.verification for mote in evidence.motes if mote.verification]
    if not (failed := [check for check in checks if not check.agrees]):
        return []
    worst = min(failed, key=lambda check: evidence.goal.signed(check.fitness))
    again = "no number" if worst.repeated is None else f"{worst.repeated:.12g}"
    if worst.violation is not None:
        again += f" and broke a constraint by {worst.violation:.3g}"
    return [
        f"the best value did not repeat on {len(failed):,} of {len(checks):,} motes: a point that gave "
        f"{worst.fitness:.12g} then gave {again}. The likely causes are noise in the objective, motes "
        "that share files (give each its own with workdir), or hosts with different data"
    ]


def tolerance_is_too_wide(evidence: Evidence) -> list[str]:
    """Say that the best point counts as feasible only because a constraint's values are so small."""
    best = evidence.best
    for mote in evidence.motes:
        breach = mote.observations and mote.observations.breach
        if not (best and breach and mote.id == best.node and breach.violation == best.violation):
            continue
        if breach.amount > _LARGE_BREACH * breach.size:
            return [
                f"a constraint's values, of about {breach.size:.2g}, are small beside the tolerance of "
                f"{evidence.goal.tolerance:g}, and x breaks it by {breach.amount:.2g}: set "
                f"constraint_tolerance to {breach.size * 1e-6:.0e}, or divide the constraint by its limit"
            ]
    return []


def _named(motes: list[MoteEvidence]) -> str:
    ids = ", ".join(str(mote.id) for mote in motes[:_NAMED_MOTES])
    more = f" and {len(motes) - _NAMED_MOTES:,} more" if len(motes) > _NAMED_MOTES else ""
    return f"mote {ids}" if len(motes) == 1 else f"motes {ids}{more}"
