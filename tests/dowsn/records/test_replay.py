"""The evidence that a record gives for an earlier moment, against what the broker held at that moment."""

import numpy as np
import pytest

import dowsn
from dowsn.records import folders
from dowsn.records.replay import Replay
from dowsn.scenario.resolve import resolve
from dowsn_broker.service.local_motes import LocalMotes
from dowsn_broker.simulation.network import Network
from dowsn_node.formulations import view_of
from dowsn_node.user.guards import LoadedCode


def noisy(x):
    return 10 + x @ x + np.random.normal()


def replayed(folder, times_s):
    with folders.opened(folder) as record:
        replay = Replay()
        replay.add(replay.next_rows(record, 10**6))
        return replay.evidence_at(times_s, record.checkpoint().evidence(), lambda ask: ask(record))


@pytest.mark.filterwarnings("ignore:the best value did not repeat")
def test_a_noisy_run_replays_the_means_that_its_broker_held(tmp_path):
    scenario = dowsn.Scenario(
        objective=noisy, bounds=[(-5, 5)] * 2, evaluations=300, seed=1, in_process=True, out=tmp_path
    )
    times_s = (dowsn.run(scenario).time_s * np.linspace(0.5, 0.99, 9)).round(3).tolist()
    network = Network(resolve(scenario).plan)
    motes, held = LocalMotes(network, LoadedCode(noisy)), []
    network.start()
    for time_s in times_s:
        while network.clock.now_us < round(time_s * 1e6):
            motes.deliver()
            network.advance(round(time_s * 1e6))
        held.append(view_of(network.checkpoint().evidence()).verdict.best)

    bests = [view_of(evidence).verdict.best for evidence in replayed(tmp_path, times_s)]

    means = [(ours, theirs) for ours, theirs in zip(bests, held, strict=True) if theirs.standard_error]
    assert len({theirs.fitness for _, theirs in means}) > 1
    assert [ours for ours, _ in means] == [theirs for _, theirs in means]


@pytest.mark.parametrize("maximize", [False, True])
def test_the_best_at_each_moment_is_the_best_feasible_evaluation_until_then(tmp_path, maximize):
    result = dowsn.minimize(
        lambda x: x[0] * x[1] + x[0],
        [(-5, 5)] * 2,
        constraints=lambda x: (x - 2) @ (x - 2) - 1,
        maximize=maximize,
        algorithm="scout",
        evaluations=80,
        events=[dowsn.Event(0.6, "remove", id=1), dowsn.Event(0.9, "join")],
        history=True,
        seed=2,
        in_process=True,
        out=tmp_path,
    )
    times_s = np.linspace(0.03, result.run.time_s, 40).tolist()

    bests = [view_of(evidence).verdict.best for evidence in replayed(tmp_path, times_s)]

    assert {best.feasible for best in bests} == {False, True}
    for time_s, best in zip(times_s, bests, strict=True):
        rows = result.history[result.history.time_s <= time_s]
        if rows.feasible.any():
            rows = rows[rows.feasible]
            row = rows[rows.fitness.argmax() if maximize else rows.fitness.argmin()]
        else:
            row = rows[rows.constr_violation.argmin()]
        assert (best.x, best.time_s, best.feasible) == (row.x.tolist(), row.time_s, row.feasible)
