"""Algorithms with their own messages."""

import struct

import pytest

import dowsn
from tests.system.harness import essence


def run(algorithm, **settings):
    defaults = {"nodes": 4, "layout": "line", "seed": 1, "in_process": True, "problem": "sphere", "dim": 1}
    return dowsn.run(dowsn.Scenario(algorithm=algorithm, **defaults | settings))


def largest_id():
    class LargestId:
        """Floods the largest id, and evaluates one point whenever it learns of a larger one."""

        def __init__(self, context):
            self.estimate, self.due, self.quiet = [context.node], True, 0

        def ask(self):
            due, self.due = self.due, False
            return [0.0] if due else None

        def tell(self, fitness):
            pass

        def send(self):
            return [struct.pack("<d", *self.estimate)]

        def receive(self, frames):
            heard = max([struct.unpack("<d", payload)[0] for _, payload in frames], default=0)
            self.quiet += 1
            if heard > self.estimate[0]:
                self.estimate, self.due, self.quiet = [heard], True, 0
            self.converged = self.quiet >= 10

    return LargestId


def test_messages_cross_several_hops_and_the_run_ends_when_every_mote_has_converged():
    result = run(largest_id())
    assert result.ended_by == "converged"
    assert result.time_s < 5
    assert [(node.estimate, node.converged, node.adopted) for node in result.nodes] == [([4.0], True, 0)] * 4
    assert result.nodes[3].evaluations == 1
    assert result.radio.max_payload_bytes == 8
    assert essence(run(largest_id(), in_process=False).to_dict()) == essence(result.to_dict())


def test_a_mote_that_sleeps_is_charged_for_its_evaluations_only():
    for node in run(largest_id(), eval_cost=0.4).nodes:
        assert node.energy.cpu_s == pytest.approx(0.4 * node.evaluations)
        assert node.energy.lpm_s > 1


def test_motes_sleep_and_wake_on_the_wall_clock():
    result = run(largest_id(), in_process=False, clock="wall", period=0.05)
    assert result.ended_by == "converged"
    assert [node.estimate for node in result.nodes] == [[4.0]] * 4
    assert result.nodes[0].evaluations >= 2
    assert result.nodes[3].evaluations == 1


def test_a_converged_swarm_waits_for_a_scripted_joiner():
    result = run(largest_id(), events=[dowsn.Event(20, "join")], evaluations=50)
    assert result.ended_by == "converged"
    assert [node.estimate for node in result.nodes] == [[5.0]] * 5


def test_estimates_are_an_answer_although_nothing_was_evaluated_and_a_mote_was_lost():
    result = run(
        type("Idle", (largest_id(),), {"ask": lambda _: None}), events=[dowsn.Event(3, "lost", id=1)]
    )
    assert (result.ended_by, result.best, result.nodes[1].estimate) == ("converged", None, [4.0])


def test_motes_that_never_evaluate_or_converge_give_up_unless_the_run_has_a_duration():
    class Sleeper(largest_id()):
        def receive(self, frames):
            pass

    result = run(Sleeper, evaluations=50, nodes=1)
    assert (result.ended_by, round(result.time_s, -1)) == ("idle", 250)
    assert run(Sleeper, duration=300, nodes=1).ended_by == "duration"


def test_a_mote_with_its_own_messages_stops_at_its_budget():
    class Busy(largest_id()):
        def ask(self):
            return [0.5]

    result = run(Busy, evaluations=30)
    assert (result.ended_by, [node.evaluations for node in result.nodes]) == ("evaluations", [30] * 4)


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"send": lambda _: [bytes(129)]}, "sent a payload of 129 bytes, and a frame holds 128"),
        ({"send": lambda _: b"abc"}, "must send a list of bytes objects, not b'abc'"),
        ({"send": lambda _: [b""] * 128}, "sent 128 payloads at one tick"),
        ({"send": lambda self: setattr(self, "estimate", [float("nan")])}, "finite numbers as its estimate"),
        ({"counted": "all"}, "a number of motes as `counted`"),
    ],
)
def test_an_impossible_message_or_answer_gets_one_clear_line(members, message):
    with pytest.raises(dowsn.RunError, match=message) as failure:
        run(type("Faulty", (largest_id(),), members))
    assert "\n" not in str(failure.value)


def test_an_algorithm_with_send_alone_is_refused():
    with pytest.raises(dowsn.InputError, match="it lacks receive"):
        run(type("Mute", (largest_id(),), {"receive": None}))
