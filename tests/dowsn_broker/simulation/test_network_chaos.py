"""Tests that change a run at random moments, and then rerun the events that it recorded."""

from random import Random

import pytest

from dowsn_broker.clock import NEVER
from dowsn_broker.simulation.journal import Journal
from dowsn_broker.simulation.network import Network
from dowsn_broker.simulation.plan import JOIN, LOST, MOVE, OUTAGE, REJOIN, REMOVE, RESUME, STOP, PlannedEvent
from dowsn_broker.topology import layouts
from dowsn_node.formulations.evidence import FINISHED, NO_SOLUTION, RUNNING
from tests.dowsn_broker.helpers import Processes, drive, make_plan, result_of, started

SEEDS_PER_TEST = 100


def random_event(rng, kind, time_us, node, period_us):
    place = (rng.uniform(-60, 60), rng.uniform(-60, 60), 0.0)
    if kind == JOIN:
        return PlannedEvent(time_us, JOIN, node, rng.choice([None, place]), rng.choice([None, "rs", "mixed"]))
    if kind == OUTAGE:
        return PlannedEvent(time_us, OUTAGE, until_us=time_us + rng.randint(1, 3 * period_us))
    return PlannedEvent(
        time_us, kind, None if kind in (STOP, RESUME) else node, place if kind == MOVE else None
    )


def random_plan(rng, wall_clock):
    # At the shortest period ticks and changes often share a microsecond; at the next, frames span ticks.
    period_us = rng.choice([6, 2_000, 20_000])
    nodes, sink = rng.randint(1, 4), rng.random() < 0.4
    limits = rng.choice(["evaluations", "duration", "both", "forever"])
    events, last = [], nodes + sink
    for kind in rng.choices([JOIN, REMOVE, MOVE, OUTAGE, LOST, REJOIN, RESUME], k=rng.randint(0, 4)):
        last += kind == JOIN
        node = last if kind == JOIN else rng.randint(1, last)
        events.append(random_event(rng, kind, rng.randint(0, 12 * period_us), node, period_us))
    return make_plan(
        seed=rng.getrandbits(32),
        positions=layouts.LAYOUTS[rng.choice(["clique", "line", "random"])](nodes, 50.0, 1),
        algorithm="mixed",
        sink=sink,
        standalone=rng.random() < 0.1,
        mac=rng.choice(["csma", "cca", "aloha"]),
        loss=rng.choice([0.0, 0.2]),
        period_us=period_us,
        eval_cost_us=period_us // 2,
        evaluations=rng.randint(1, 30) if limits in ("evaluations", "both") and not wall_clock else None,
        duration_us=rng.randint(1, 16 * period_us) if limits in ("duration", "both") else None,
        forever=limits == "forever" or (wall_clock and limits == "evaluations"),
        battery_mj=period_us * rng.uniform(1e-4, 4e-4) if rng.random() < 0.2 else None,
        target=0.01 if rng.random() < 0.2 else None,
        wall_clock=wall_clock,
        events=events,
    )


class Chaos:
    """A random run that is driven in a random order, with live changes, frozen motes and broker crashes."""

    def __init__(self, seed, wall_clock=False):
        self.rng = Random(seed)
        self.plan = random_plan(self.rng, wall_clock)
        self.journal = Journal()
        self.network, self.processes = started(self.plan, self.journal)
        self.last_id = max([*self.plan.first_motes, *(e.node or 0 for e in self.plan.events)])
        self.best = float("inf")

    def run(self):
        steps = [self.advance, self.receive_report, self.change, self.freeze, self.thaw, self.crash]
        weights = [30, 30, *(self.rng.choice([0, 1, 3, 6]) for _ in range(3)), self.rng.choice([0, 1])]
        late = 0
        for step in self.rng.choices(steps, weights, k=300):
            step()
            self.check_best()
            late += self.network.over
            if late > 20:  # a broker still listens for a moment after the end
                break
        if self.plan.forever:
            self.network.submit(PlannedEvent(0, STOP))
        drive(self.network, motes=self.processes)
        self.check_best()
        self.record()
        return result_of(self.network)

    def advance(self):
        period_us = self.plan.task.period_us
        step_us = self.rng.choice([0, 1, self.rng.randint(0, period_us), period_us, NEVER])
        if step_us == NEVER and self.plan.task.wall_clock:
            step_us = period_us
        self.network.advance(min(NEVER, self.network.clock.now_us + step_us))
        self.processes.read_messages()

    def receive_report(self):
        for node in self.processes.ready():
            if self.rng.random() < 0.7:
                self.processes.receive_report(node)

    def change(self):
        (kind,) = self.rng.choices([JOIN, REMOVE, MOVE, OUTAGE, STOP], [4, 3, 3, 2, 1])
        event = random_event(
            self.rng, kind, self.network.clock.now_us, self.random_mote(), self.plan.task.period_us
        )
        self.last_id = max(self.last_id, self.network.submit(event).node or 0)

    def random_mote(self):
        return self.rng.randint(1, self.last_id)

    def freeze(self):
        if (node := self.random_mote()) not in self.processes.gone:
            self.processes.freeze(node)

    def thaw(self):
        if self.processes.frozen:
            node = self.rng.choice(sorted(self.processes.frozen))
            self.processes.thaw(node)
            if self.rng.random() < 0.2:  # a connection that flaps
                self.processes.freeze(node)
                self.processes.thaw(node)

    def crash(self):
        if not self.network.over:
            self.record()
            self.network = Network(self.plan, self.journal, self.network.checkpoint())
            self.processes = Processes(self.network)
            self.network.start()
            self.processes.read_messages()

    def record(self):
        self.plan = self.plan._replace(events=self.plan.events + self.network.agenda.unrecorded)

    def check_best(self):
        best = self.network.judge.best.fitness if self.network.judge.best else float("inf")
        assert best <= self.best
        self.best = best


def lifetimes(journal, end_us):
    """Return how long each mote was running or done, according to its logged changes of state."""
    total, since = {}, {}
    for time_us, node, state, _ in journal.states:
        total[node] = total.get(node, 0) + time_us - since.pop(node, time_us)
        if state in (RUNNING, "done"):
            since[node] = time_us
    return {node: span_us + end_us - since.get(node, end_us) for node, span_us in total.items()}


def check_accounts(chaos, result):
    task = chaos.plan.task
    assert result.state == FINISHED or (result.best is None and result.error.startswith(NO_SOLUTION))
    assert result.time_us <= (task.duration_us or NEVER)
    assert {mote.id: sum(mote.times) for mote in result.motes} == lifetimes(chaos.journal, result.time_us)
    for mote in result.motes:
        assert mote.state != RUNNING
        assert min(mote.times) >= 0
        assert mote.evaluations <= (task.evaluations or NEVER)
        assert mote.fitness is None or result.best.fitness <= mote.fitness


def check_rerun(seed):
    chaos = Chaos(seed)
    result = chaos.run()
    check_accounts(chaos, result)
    journal = Journal()
    rerun, processes = started(chaos.plan, journal)
    drive(rerun, motes=processes)
    assert rerun.agenda.unrecorded == []
    assert result_of(rerun) == result
    assert (journal.frames, journal.bests) == (chaos.journal.frames, chaos.journal.bests)


def check_wall_clock(seed):
    chaos = Chaos(seed, wall_clock=True)
    check_accounts(chaos, chaos.run())


def for_each_seed(batch, check):
    for seed in range(batch * SEEDS_PER_TEST, (batch + 1) * SEEDS_PER_TEST):
        try:
            check(seed)
        except Exception as error:
            error.add_note(f"with seed {seed}")
            raise


@pytest.mark.parametrize("batch", range(6))
def test_a_run_changed_at_random_ends_and_its_events_rerun_it_bit_for_bit(batch):
    for_each_seed(batch, check_rerun)


@pytest.mark.parametrize("batch", range(2))
def test_a_wall_clock_run_changed_at_random_ends_with_its_accounts_in_order(batch):
    for_each_seed(batch, check_wall_clock)
