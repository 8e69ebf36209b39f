"""Runs a study's network to its end, and samples its fitness, energy and batteries on the way."""

import statistics

from dowsn_broker.service.local_motes import LocalMotes
from dowsn_broker.simulation.network import Network
from dowsn_node.formulations import formulation, view_of
from dowsn_node.formulations.evidence import DONE, RUNNING

POINTS = 60

Curve = list[tuple[float, float, float]]


def simulate(network: Network, motes: LocalMotes) -> tuple[Curve, Curve]:
    """Run the network to its end, and return the samples for `Outcome.curve` and `Outcome.batteries`."""
    sampler = _Sampler(network, motes)
    network.start()
    plan, task = network.plan, network.plan.task
    if plan.until or formulation(task.formulation).rules.ends_by_converging:
        span_us, fewest = POINTS * task.period_us, 0
    else:  # the expected length, which motes that wait for each other exceed
        last_us = max((event.time_us for event in plan.events), default=0)
        span_us, fewest = task.duration_us or last_us + task.work_us(task.evaluations or 0), POINTS
    step, stride = 0, 1
    while step < fewest or not network.over:
        step += stride
        sampler.sample_at(span_us * step // POINTS)
        if step == 2 * POINTS * stride and not network.over:  # there are enough, so every other one goes
            stride *= 2
            sampler.keep_only({span_us * each // POINTS for each in range(stride, step + 1, stride)})
    return sampler.curve, sampler.batteries


class _Sampler:
    def __init__(self, network: Network, motes: LocalMotes) -> None:
        self.curve: Curve = []
        self.batteries: Curve = []
        self._network = network
        self._motes = motes

    def run_to(self, limit_us: int) -> None:
        network = self._network
        while not network.over and (network.outbox or network.clock.now_us < limit_us):
            self._motes.deliver()
            network.advance(limit_us)

    def sample_at(self, time_us: int) -> None:
        """Run to this time, and add a sample to each curve that has begun."""
        self.run_to(time_us)
        network = self._network
        members = [member for member in network.members.values() if member.optimizes]
        energies_mj = [member.ledger.energy_mj(min(time_us, network.clock.now_us)) for member in members]
        verdict = view_of(network.findings.evidence(time_us)).verdict
        if (value := verdict.network_value) is not None and (self.curve or verdict.has_begun):
            self.curve.append((time_us / 1e6, value, statistics.fmean(energies_mj)))
        if full_mj := network.plan.battery_mj:
            alive = sum(member.state in (RUNNING, DONE) for member in members)
            left = statistics.fmean(max(0.0, 1 - used_mj / full_mj) for used_mj in energies_mj)
            self.batteries.append((time_us / 1e6, alive, left))

    def keep_only(self, times_us: set[int]) -> None:
        for samples in (self.curve, self.batteries):
            samples[:] = [each for each in samples if round(each[0] * 1e6) in times_us]
