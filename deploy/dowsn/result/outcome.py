"""What every display says of a run beside its answer: why it ended, and its warnings."""

from dowsn.result import Result, view_of_result

LATE_SHARE = 0.05  # of a mote's life; a death that is noticed later than this gets a warning
ENDINGS = {
    "evaluations": "the motes spent their evaluations",
    "duration": "the duration was up",
    "target": "the target was reached",
    "stop": "it was stopped",
    "converged": "the motes converged",
    "idle": "the motes had long had nothing to evaluate",
    "no_motes": "no mote was left",
    "first_death": "the first battery ran out",
    "all_dead": "every battery was empty",
}


def warnings_of(result: Result) -> list[str]:
    """Return the warnings about a run's answer, and then those about its batteries."""
    return [*view_of_result(result).warnings(), *late_deaths(result)]


def late_deaths(result: Result) -> list[str]:
    """Return the warning that a mote lived well past its battery's end, if one did."""
    late = max(
        (
            node.lifetime_s / (node.battery.projected_life_days * 86_400) - 1
            for node in result.nodes
            if node.battery and node.battery.projected_life_days and node.battery.death_s
        ),
        default=0,
    )
    if late <= LATE_SHARE:
        return []
    return [
        f"a battery is checked at its mote's ticks, so a death came {late:.0%} late: a shorter period or a "
        "larger battery times it better, and the projected life does not have this error"
    ]
