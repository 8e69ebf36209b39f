"""Sums: accuracy against the pooled fit, and the cost of tally, ADMM and sending all readings to a sink."""

import math
import statistics
import sys

import numpy as np
from scipy.sparse import csgraph
from scipy.spatial import distance

import dowsn
from dowsn_broker.radio.hardware import TELOSB
from dowsn_broker.radio.medium import airtime_us
from tests import sums

PERIOD_S, RANGE_M, ROWS, DIM = 0.25, 50, 20, 5
BOX = [(-10, 10)] * DIM
NETWORK = {"layout": "random", "range": RANGE_M, "loss": 0.3, "period": PERIOD_S, "in_process": True}
ADMM_PERIOD_S = 1.0  # it sends two full frames at every tick, which would choke the channel at PERIOD_S
SEEDS = range(11, 14)


def fitted(fit, motes, seed, churn=False, **settings):
    """Return a run, and the error of its worst mote. With `churn`, a tenth die and a tenth join."""
    tenth = motes // 10 * churn
    data = sums.readings(fit, motes + tenth, DIM, seed, ROWS)
    events = []
    if churn:
        start = dowsn.run(dowsn.Scenario(nodes=motes, seed=seed, evaluations=1, **NETWORK))
        dead = spare_motes(np.array([node.position for node in start.nodes]), tenth)
        events = [dowsn.Event(20, "lost", id=i + 1) for i in dead] + [dowsn.Event(60, "join")] * tenth
    result = dowsn.minimize_sum(sums.FITS[fit][0], BOX, data, seed=seed, events=events, **NETWORK | settings)
    left = [data[node.id - 1] for node in result.run.nodes if node.state == "done"]
    return result, sums.worst_error(result.run, sums.pooled(fit, left))


def links_between(places):
    return distance.squareform(distance.pdist(places) <= RANGE_M)


def spare_motes(places, count):
    """Return the indexes of the first motes whose loss leaves the others connected."""
    gone = []
    for index in range(len(places)):
        rest = np.delete(places, [*gone, index], axis=0)
        if len(gone) < count and csgraph.connected_components(links_between(rest))[0] == 1:
            gone.append(index)
    return gone


def to_a_sink(run, rows):
    """Estimate the ticks, frames and millijoules a mote for sending every reading to the most central mote.

    Readings are float32, fill whole frames and take the shortest path. A frame is repeated until it arrives,
    with the chance that tally's frames had, and a mote sends four frames a tick. Acknowledgements, routing
    and the sink's own computing are free, and the answer is flooded back.
    """
    links = links_between(np.array([node.position for node in run.nodes]))
    hops, before = csgraph.shortest_path(links, unweighted=True, return_predecessors=True)
    sink, radio = hops.sum(axis=1).argmin(), run.radio
    arrives = radio.delivered / (radio.delivered + radio.collided + radio.lost)
    sent = np.ones(len(links))
    for mote in range(len(links)):
        while mote != sink:
            sent[mote] += math.ceil(rows * (DIM + 1) * 4 / 120)
            mote = before[sink, mote]
    sent /= arrives
    ticks = sent.max() / 4 + 2 * hops[sink].max() / arrives
    tx_us, rx_us = sent.mean() * airtime_us(128), (links @ sent).mean() * airtime_us(128)
    return ticks, sent.sum(), TELOSB.energy_mj(0, round(ticks * PERIOD_S * 1e6), round(tx_us), round(rx_us))


def costs(run, period_s=PERIOD_S):
    return (
        run.time_s / period_s,
        run.radio.sent,
        statistics.fmean(node.energy.energy_mj for node in run.nodes),
    )


def show(name, rows, note=""):
    ticks, frames, energy_mj = map(statistics.median, zip(*rows, strict=True))
    print(f"{name:44}{ticks:8,.0f}{frames:10,.0f}{energy_mj:10,.0f}  {note}", flush=True)


def main():
    failures = []
    print(f"Medians of {len(SEEDS)} seeds, and the worst mote of all seeds")
    print(f"{'':44}{'ticks':>8}{'frames':>10}{'mJ a mote':>10}")
    for motes in (10, 50):
        for fit in sums.FITS:
            for churn in (False, True):
                results, errors = zip(*[fitted(fit, motes, seed, churn) for seed in SEEDS], strict=True)
                runs, name = [result.run for result in results], f"{motes} motes, {fit}"
                slowest = max(run.time_s for run in runs) / PERIOD_S
                note = f"error {max(errors):.0e}, at most {slowest:.0f} ticks"
                show(f"{name}, tally{' with churn' * churn}", map(costs, runs), note)
                if (
                    max(errors) > 1e-6
                    or not all(each.success for each in results)
                    or (slowest > 400 and not churn)
                ):
                    failures.append(name)
                if not churn:
                    steady = runs
            if fit == "squares":
                result, error = fitted(fit, motes, SEEDS[0], algorithm="admm", period=ADMM_PERIOD_S)
                show(
                    f"{name}, admm (one seed)",
                    [costs(result.run, ADMM_PERIOD_S)],
                    f"error {error:.0e}, {result.run.ended_by}",
                )
            even = [
                next(rows for rows in range(5, 10**5, 5) if to_a_sink(run, rows)[1] > run.radio.sent)
                for run in steady
            ]
            note = f"fewer frames than tally below {statistics.median(even)} readings a mote"
            show(f"{name}, {ROWS} readings each to a sink", [to_a_sink(run, ROWS) for run in steady], note)
    found = 0
    for seed in range(100, 130):
        data, bounds, optimum = sums.localization(20, seed)
        result = dowsn.minimize_sum(sums.signal_misfit, bounds, data, seed=seed, **NETWORK)
        found += np.linalg.norm(result.x - optimum) < 1e-3
    print(f"Source localization with 20 motes finds the pooled optimum with {found} of 30 seeds")
    if failures or found < 27:
        sys.exit(f"short of the aim: {', '.join(failures) or 'localization'}")
