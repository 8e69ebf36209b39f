"""Runs whose processes are replaced at random moments, among the other changes of the chaos tests."""

from dowsn_node.formulations.evidence import LOST, RUNNING
from tests.dowsn_broker.helpers import drive, result_of, started
from tests.dowsn_broker.simulation.test_network_chaos import Chaos, check_accounts, for_each_seed


class Replacing(Chaos):
    """A chaotic run in which a new process takes over a mote, half of the times that one would be frozen."""

    def freeze(self):
        node, network, processes = self.random_mote(), self.network, self.processes
        member = network.members.get(node)
        if self.rng.random() < 0.5 or node in processes.gone or network.outbox or network.over:
            super().freeze()
        elif member and member.state in (RUNNING, LOST):
            processes.reports.pop(node, None)
            processes.frozen.discard(node)
            processes._motes.pop(node, None)  # so that a delivery to the new process is an error
            network.replace_process(node)


def check_rerun(seed):
    chaos = Replacing(seed)
    result = chaos.run()
    check_accounts(chaos, result)
    rerun, processes = started(chaos.plan)
    drive(rerun, motes=processes)
    assert result_of(rerun) == result


def check_wall_clock(seed):
    chaos = Replacing(seed, wall_clock=True)
    check_accounts(chaos, chaos.run())


def test_a_run_with_replaced_processes_reruns_bit_for_bit():
    for_each_seed(0, check_rerun)


def test_a_wall_clock_run_with_replaced_processes_ends_with_its_accounts_in_order():
    for_each_seed(0, check_wall_clock)
