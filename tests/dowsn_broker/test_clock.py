from dowsn_broker.clock import CHANGE, END, NEVER, TICK, Clock


def clock_with(*entries):
    clock, ran = Clock(), []
    for entry in entries:
        clock.at(*entry[:3], ran.append, entry)
    return clock, ran


def test_entries_run_by_time_then_phase_then_key_then_order_of_entry():
    late, end, two, first, second = (
        (9, CHANGE, 0),
        (5, END, 0),
        (5, TICK, 2),
        (5, TICK, 1, "z"),
        (5, TICK, 1, "a"),
    )
    clock, ran = clock_with(late, end, two, first, second)
    clock.run(8)
    assert ran == [first, second, two, end]
    assert (clock.now_us, clock.next_us) == (5, 9)


def test_a_promise_holds_back_its_whole_microsecond_until_every_mote_has_reported():
    clock, ran = clock_with((4, TICK, 3), (5, CHANGE, 0), (5, TICK, 1), (5, TICK, 2))
    clock.promise(5, 2)
    clock.promise(5, 1)
    for node in (1, 2):
        clock.run(NEVER)
        assert (len(ran), clock.held_by) == (1, node)
        clock.release(5, node)
    clock.run(NEVER)
    assert (len(ran), clock.held_by, clock.next_us) == (4, None, NEVER)


def test_idle_time_stops_short_of_the_next_entry_and_never_runs_back():
    clock, _ = clock_with((100, TICK, 1))
    for limit_us, now_us in [(40, 40), (10, 40), (500, 99)]:
        clock.idle_until(limit_us)
        assert clock.now_us == now_us


def test_a_stopped_clock_runs_no_later_microsecond():
    clock, ran = clock_with((2, TICK, 1))
    clock.at(1, END, 0, lambda _: setattr(clock, "stopped", True), None)
    clock.run(NEVER)
    assert (ran, clock.now_us) == ([], 1)


def test_keeping_only_some_phases_forgets_the_others_and_all_promises():
    clock, ran = clock_with((3, END, 0), (1, TICK, 1), (2, CHANGE, 0))
    clock.promise(2, 1)
    clock.keep_only(CHANGE, END)
    clock.run(NEVER)
    assert ran == [(2, CHANGE, 0), (3, END, 0)]
