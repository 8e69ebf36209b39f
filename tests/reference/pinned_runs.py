"""Seeded runs whose results are pinned, and the command that writes a pin. README.md explains both.

The runs use only the public interface, so this file works with every release.
"""

import argparse
import json
import platform
import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from hashlib import sha256
from operator import attrgetter
from pathlib import Path

import numpy as np
import scipy
import scipy.optimize
import threadpoolctl

import dowsn
from dowsn import Event

PINS = Path(__file__).with_name("pins")
CONSENSUS = f"{Path(__file__).parents[2] / 'deploy/examples/average_consensus.py'}:AverageConsensus"

# The fields are listed, because a later release may add others.
ANSWER_FIELDS = "x fun nfev nit success message constr_violation"
SUM_ANSWER_FIELDS = "disagreement counted"
RUN_FIELDS = """
    state ended_by error time_s network_fitness first_death_s
    best.fitness best.x best.node best.feasible best.standard_error sink.fitness sink.node
    radio.sent radio.dropped_busy radio.delivered radio.collided radio.lost radio.overflowed
    radio.max_payload_bytes sum.value sum.x sum.disagreement sum.counted sum.alive sum.time_s sum.doubts
"""
MOTE_FIELDS = """
    state evaluations fitness adopted invalid constr_violation estimate converged counted doubt
    verification.repeated verification.agrees battery.remaining_mah battery.death_s
    energy.cpu_s energy.lpm_s energy.tx_s energy.rx_s energy.energy_mj
"""


@dataclass(frozen=True)
class PinnedRun:
    """A run to pin.

    Attributes:
        run: Makes the run, and returns its result.
        tolerance: How far the answer may lie from the pin's on an unlike platform. It is None for a run
            that needs neither BLAS nor a maths library, and so is the same everywhere.
    """

    run: Callable[[], dowsn.OptimizeResult | dowsn.Result]
    tolerance: float | None = None


def bowl(x):
    return float(((x - 1) * (x - 1)).sum())


def hill(x):
    return 3 - bowl(x)


def rosenbrock(x):
    valley, slope = x[1:] - x[:-1] * x[:-1], 1 - x[:-1]
    return float((100 * valley * valley + slope * slope).sum())


def kinks(x):
    return float(abs(x - 1).max() + abs(x[0] + x[1] - 2))


def shifted(x, centre):
    return bowl(x - centre + 1)


def decades(x):
    return bowl(np.log10(x) - [-4, 1])


def fragile(x):
    if x[0] < -1:
        raise ValueError("the solver diverged")
    return np.nan if x[1] > 3 else bowl(x)


def noisy_bowl():
    """Return an objective with its own seeded noise."""
    rng = np.random.default_rng(1)
    return lambda x: bowl(x) + 0.1 * (rng.random() - 0.5)


def line_cost(x, own):
    residuals = x[0] + x[1] * own[:, 0] - own[:, 1]
    return float((residuals * residuals).sum())


def line_gradient(x, own):
    residuals = x[0] + x[1] * own[:, 0] - own[:, 1]
    return [2 * residuals.sum(), 2 * (residuals * own[:, 0]).sum()]


def readings(motes):
    """Return three points for each mote, scattered about the line 2 + t / 2."""
    times = np.arange(3 * motes)
    return np.column_stack([times / 4, 2 + times / 8 + (times * 7 % 5 - 2) / 10]).reshape(motes, 3, 2)


def minimized(fun, dim=3, *, tolerance, bounds=None, **settings):
    settings = {"nodes": 3, "evaluations": 200, "seed": 1, "in_process": True} | settings
    return PinnedRun(lambda: dowsn.minimize(fun, bounds or [(-5, 5)] * dim, **settings), tolerance)


def fitted(motes=5, *, tolerance=1e-4, **settings):
    settings = {"seed": 1, "in_process": True} | settings
    problem = line_cost, [(-10, 10)] * 2, readings(motes)
    return PinnedRun(lambda: dowsn.minimize_sum(*problem, **settings), tolerance)


def emulated(**settings):
    settings = {"problem": "sphere", "dim": 5, "nodes": 4, "seed": 1, "in_process": True} | settings
    return PinnedRun(lambda: dowsn.run(dowsn.Scenario(**settings)))


def noisy_team():
    return dowsn.minimize(noisy_bowl(), [(-5, 5)] * 2, nodes=3, evaluations=300, seed=1, in_process=True)


def consensus():
    settings = {"algorithm": CONSENSUS, "layout": "grid", "loss": 0.3, "duration": 30, "seed": 1}
    temperatures = readings(4)[:, :, 1]
    return dowsn.minimize_sum(
        lambda x, own: bowl(own - x + 1), [(0, 9)], temperatures, in_process=True, **settings
    )


IN_DISC = scipy.optimize.NonlinearConstraint(lambda x: (x * x).sum(), -np.inf, 1)
ON_PLANE = scipy.optimize.LinearConstraint([[1, 2, 3]], 1, 1)
STOP_AND_RESUME = [Event(2, "resume", budget=300), Event(5, "stop")]

RUNS = {
    "objective-scout": minimized(bowl, algorithm="scout", history=True, tolerance=1e-4),
    "objective-3some": minimized(bowl, algorithm="3some", tolerance=None),
    "objective-ispo": minimized(bowl, algorithm="ispo", tolerance=0.5),
    "objective-nusa": minimized(bowl, algorithm="nusa", tolerance=0.5),
    "objective-rs": minimized(bowl, algorithm="rs", tolerance=None),
    "objective-x0-args": minimized(shifted, args=(2.5,), x0=[2, 3, 2], evaluations=40, tolerance=1e-4),
    "objective-integrality": minimized(shifted, args=(1.3,), integrality=[1, 0, 1], tolerance=1e-3),
    "objective-log-scale": minimized(decades, bounds=[(1e-6, 1), (1, 1e4)], log_scale=True, tolerance=1e-2),
    "objective-maximize": minimized(hill, maximize=True, tolerance=1e-4),
    "objective-verify-history": minimized(bowl, algorithm="3some", verify=True, history=True, tolerance=None),
    "objective-on-error": minimized(fragile, on_error="worst", tolerance=1e-4),
    "team-smooth": minimized(rosenbrock, 5, nodes=5, evaluations=400, history=True, tolerance=1e-3),
    "team-kinks": minimized(kinks, 4, nodes=4, evaluations=500, history=True, tolerance=1e-2),
    "team-loss": minimized(rosenbrock, nodes=5, evaluations=400, loss=0.3, tolerance=1e-3),
    "team-removed-leader": minimized(
        rosenbrock, nodes=4, evaluations=400, events=[Event(5, "remove", id=1)], history=True, tolerance=1e-3
    ),
    "team-target": minimized(rosenbrock, evaluations=1000, target=1e-6, tolerance=1e-2),
    "team-noise": PinnedRun(noisy_team, tolerance=0.3),
    "team-processes": minimized(rosenbrock, 2, in_process=False, tolerance=1e-3),
    "team-resume-stop": minimized(bowl, evaluations=150, events=STOP_AND_RESUME, tolerance=1e-4),
    "constraints-inequality": minimized(bowl, constraints=IN_DISC, tolerance=1e-3),
    "constraints-equality": minimized(bowl, constraints=ON_PLANE, tolerance=1e-3),
    "constraints-infeasible": minimized(bowl, constraints=lambda x: [1 + bowl(x + 2)], tolerance=1e-2),
    "constraints-scout": minimized(bowl, constraints=IN_DISC, algorithm="scout", tolerance=0.3),
    "tally": fitted(),
    "tally-jac": fitted(jac=line_gradient, layout="line"),
    "tally-loss-churn": fitted(
        6,
        layout="grid",
        loss=0.2,
        events=[Event(1, "remove", id=1), Event(2, "lost", id=4), Event(6, "rejoin", id=4)],
    ),
    "admm": fitted(4, algorithm="admm", tolerance=1e-2),
    "own-messages": PinnedRun(consensus, tolerance=1e-6),
    "listening-ideal": emulated(duty_cycling="ideal", duration=10, sink=True),
    "listening-always-on": emulated(duty_cycling="always-on", duration=10),
    "listening-contikimac": emulated(duty_cycling="contikimac", duration=10),
    "listening-tsch": emulated(duty_cycling="tsch", duration=10),
    "battery-first-death": emulated(battery=0.3, until="first-death", duty_cycling="always-on"),
    "battery-asleep": emulated(battery=0.1, until="all-dead", duty_cycling="contikimac", eval_interval=0.5),
    "scripted-resume-stop": emulated(evaluations=150, events=STOP_AND_RESUME),
}


def this_platform():
    """Return what decides the last bits of a result that goes through BLAS or a maths library."""
    blas = [
        f"{library['internal_api']} {library['version']} {library.get('architecture')}"
        for library in threadpoolctl.threadpool_info()
        if library["user_api"] == "blas"
    ]
    return {
        "machine": platform.machine(),
        "libc": " ".join(platform.libc_ver()),
        "python": ".".join(platform.python_version_tuple()[:2]),
        "numpy": np.__version__,
        "scipy": scipy.__version__,
        "blas": sorted(set(blas)),
    }


def _named(holder, fields, prefix=""):
    """Return the fields that have a value, by name. One such as `sum.x` has none if `sum` is None."""
    found = {}
    for name in fields.split():
        if getattr(holder, name.partition(".")[0]) is not None:
            found[prefix + name] = np.asarray(attrgetter(name)(holder)).tolist()
    return {name: value for name, value in found.items() if value is not None}


def values_of(pinned):
    """Make a run, and return the values that its pin holds, by name."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # `message` says the same
        result = pinned.run()
    values, run = {}, result
    if isinstance(result, dowsn.OptimizeResult):
        values, run = _named(result, ANSWER_FIELDS), result.run
        values["message"] = re.sub(r", line \d+", "", result.message)  # where this file raises may move
        if run.sum:
            values |= _named(result, SUM_ANSWER_FIELDS)
    values |= _named(run, RUN_FIELDS)
    if run.history is not None:
        values["history.length"] = len(run.history)
        for column in ("time_s", "node", "fitness", "x"):
            text = json.dumps(run.history[column].tolist())
            values[f"history.{column}.digest"] = sha256(text.encode()).hexdigest()[:12]
    for mote in run.nodes:
        values |= _named(mote, MOTE_FIELDS, f"mote {mote.id}.")
    return values


def read_pin(name):
    return json.loads((PINS / f"{name}.json").read_text())


def write_pin(name):
    """Store a run's values, one on each line, so that a diff names those that changed."""
    lines = [f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in values_of(RUNS[name]).items()]
    head = f'{{"platform": {json.dumps(this_platform())},\n "values": {{\n'
    (PINS / f"{name}.json").write_text(head + ",\n".join(lines) + "\n}}\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Write the named pins from the DOWSN that Python imports.")
    parser.add_argument("names", nargs="+", choices=RUNS, metavar="NAME", help=", ".join(RUNS))
    for name in parser.parse_args().names:
        write_pin(name)
        print(f"wrote {name} from {Path(dowsn.__file__).parent}")
