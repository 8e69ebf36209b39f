import pytest

from dowsn import Event, InputError, Scenario
from dowsn.scenario.resolve import resolve


def test_events_are_put_in_order_and_joiners_get_the_free_ids():
    events = [Event(3, "join"), Event(1, "add"), Event(2, "join", id=5), Event(4, "move", id=6, at="1,-2")]

    planned = resolve(Scenario(nodes=2, sink=True, events=events))

    assert [(event.time_us // 10**6, event.node) for event in planned.plan.events] == [
        (1, 4),
        (2, 5),
        (3, 6),
        (4, 6),
    ]
    assert planned.plan.events[-1].at == (1, -2, 0)


def test_an_event_after_the_end_is_remarked_on():
    assert resolve(Scenario(events=[Event(61, "stop")])).remarks == [
        "the run ends before its stop event at 61 s"
    ]


@pytest.mark.parametrize(
    ("event", "cause"),
    [
        ({"kind": "stop"}, "it needs `time`"),
        ({"time": -1, "kind": "stop"}, "time must be a number from 0"),
        ({"time": 1, "kind": "remve"}, "unknown kind 'remve': did you mean 'remove'"),
        ({"time": 1, "kind": "move", "id": 1}, "move needs `at`"),
        ({"time": 1, "kind": "move", "id": 1, "at": [1, 2, 3, 4]}, "at must be X,Y"),
        ({"time": 1, "kind": "stop", "id": 1}, "stop takes no `id`"),
        ({"time": 2, "kind": "outage", "until": 2}, "an outage must end after it begins"),
        ({"time": 1, "kind": "remove", "id": 6}, "there is no mote 6 at 1 s"),
        ({"time": 1, "kind": "join", "id": 5}, "the id 5 is taken"),
    ],
)
def test_a_bad_event_is_refused_by_its_number(event, cause):
    with pytest.raises(InputError, match=f"^event 2: {cause}"):
        resolve(Scenario(events=[Event(9, "join"), event]))
