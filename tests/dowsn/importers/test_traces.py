"""Mobility traces: tables, BonnMotion and ns-2."""

import gzip

import pytest

from dowsn import InputError
from dowsn.scenario.overrides import with_overrides
from dowsn.scenario.resolve import resolve
from dowsn.scenario.settings import from_table, to_toml
from dowsn.support.text import parse_toml

LAYOUT = "id,x,y\n3,0,0\n1,10,0\n2,20,0\n"


@pytest.mark.parametrize(
    "table",
    [
        "0 0 1 2\n0 2 30 40\n",
        "# time index ypos xpos\n0 0 2 1\n2 0 40 30\n",
        "% node t[ms] x[cm] y[cm]\n0 0 100 200\n0 2000 3000 4000\n",
        "Node ID,Time (s),X,Y,Speed\n3,0,1,2,9\n3,2,30,40,9\n",
        "node,time,x,y\n3,0,1,2\n3,2,30,40\n",
        "id,timestamp,x,y\n3,1700000000,1,2\n3,1700000002,30,40\n",
        "id;time;x;y\n3;2024-05-31 23:59:59;1;2\n3;2024-06-01 00:00:01;30;40\n",
    ],
)
def test_a_trace_is_read_by_its_header_and_names_motes_by_index_or_id(load, table):
    loaded = load(layout=LAYOUT, mobility=table)
    assert loaded.trace == [(0, 3, 1, 2), (2, 3, 30, 40)]
    assert not (loaded.cautions)
    assert not (loaded.plan.travels)


@pytest.mark.parametrize(
    ("table", "named"),
    [
        ("node time x y\n1 5 0 0\n", "taken as indexes"),
        ("# times are in ms\n1 5 0 0\n", "--columns index,time_ms,x,y"),
        ("index,time,x,y,z\n1,5,0,0,7\n", "'z'"),
        ("1 5 0 0 7\n", "column 5"),
    ],
)
def test_a_doubtful_reading_gets_a_caution(load, table, named):
    loaded = load(nodes=3, mobility=table)
    assert loaded.trace == [(5, 2, 0, 0)]
    assert named in loaded.cautions


def test_a_loop_lasts_until_the_last_line_even_of_an_absent_mote_and_so_does_its_rerun(load):
    loaded = load(layout=LAYOUT, mobility="0 0 1 2\n0 4 5 6\n12 45 0 0\n")
    assert (len(loaded.trace), loaded.plan.trace_loop_us) == (2, 45_000_000)
    assert "line 3: left out the positions of '12'" in loaded.cautions
    rerun = resolve(from_table(parse_toml(to_toml(loaded.resolved.scenario))))
    assert (rerun.plan, rerun.remarks) == (loaded.plan, [])


def test_a_trace_in_degrees_is_put_on_the_layouts_map(load):
    track = "name,time,lat,lon\newe,5,10.001,20\n"
    assert load(layout="name,lat,lon\npen,10,20\newe,10,20\n", mobility=track).trace == [(5, 2, 0, 111.195)]
    assert load(mobility=track).labels == ["ewe"]
    with pytest.raises(InputError, match="is in degrees, and the layout is not"):
        load(layout=LAYOUT, mobility=track)


@pytest.mark.parametrize(
    "text",
    [
        "2 1 1 8.5 7 1 9 7 3\n0.0 4 4\n",
        "2;1;1;8,5;7;1;9;7;3\n0;4;4\n",
        "#3D\n2 1 1 0 8.5 7 1 0 9 7 3 0\n0 4 4 0\n",
        gzip.compress(b"2 1 1 8.5 7 1 9 7 3\n0 4 4\n", mtime=0),
    ],
)
def test_bonnmotion_gives_waypoints_and_the_number_of_motes(load, text):
    loaded = load(mobility=text)
    assert loaded.trace == [(0, 2, 4, 4), (2, 1, 1, 1), (8.5, 1, 7, 1), (9, 1, 7, 3)]
    assert loaded.plan.travels
    assert loaded.positions == [(1, 1, 0), (4, 4, 0)]
    assert not loaded.cautions


def test_a_bonnmotion_line_may_be_very_long_and_its_heights_are_named(load):
    assert len(load(mobility="".join(f"{t} {t % 9} 5.125 " for t in range(9000)) + "\n").trace) == 9000
    assert "heights were ignored" in load(mobility="#3D\n0 1 1 5 2 2 2 5\n").cautions


def test_a_new_trace_does_not_inherit_the_motion_of_a_recorded_one(load):
    recorded = load(mobility="0 1 1 5 2 2 9 3 3\n").resolved.scenario
    assert resolve(from_table(parse_toml(to_toml(recorded)))).plan.travels
    assert not resolve(with_overrides(recorded, {"mobility": [[0, 1, 2, 3]]})).plan.travels


def test_an_ns2_node_turns_where_it_is_stops_on_arrival_and_may_jump(load):
    script = """# made by hand
        $ns_ at 6.0 "$node_(1) setdest 10.0 16.0 4.0" ;# out of order, and before it arrives
        $node_(1) set X_ 2.0
        $node_(1) set Y_ 0.0
        $node_(1) set Z_ 0.0
        $god_ set-dist 0 1 1
        $ns_ at 2.0 "$node_(1) setdest 100.0 0.0 2.0"
        $ns_ at 3.5 "$god_ set-dist 0 1 2"
        $ns at 12 "$node_(1) setdest 99 99 0"
        $ns_ at 15 "$node_(1) set X_ 50"
    """
    loaded = load(layout=LAYOUT, mobility=script)
    corners = [(0, 2, 0), (2, 2, 0), (6, 10, 0), (10, 10, 16), (12, 10, 16), (15, 10, 16), (15, 50, 16)]
    assert loaded.trace == [(time_s, 1, x, y) for time_s, x, y in corners]
    assert loaded.plan.travels
    assert not loaded.cautions


def test_ns2_says_what_it_assumed(load):
    cautions = load(mobility='set ns_ [new Simulator]\n$ns_ at 1 "$n(0) setdest 3 4 1"\n').cautions
    assert "line 1: ignored 1 line of other Tcl" in cautions
    assert "node 0 has no X_ or Y_" in cautions


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("7 0 1 1\n", "line 1: the index 7 names no mote"),
        ("0 0 1 1\n0.5 1 1 1\n", "line 2: '0.5' is no mote's index"),
        ("0 -1 1 1\n", "line 1: time must be"),
        ("index,time (ticks),x,y\n0,1,1,1\n", "line 1: .* not plain"),
        ("0 1 1 5 2 2 9\n", "line 1: has 7 numbers, which is no multiple of 3"),
        ("0 1 1 0 5 2 2 0 9 3 3 0\n", "line 1: every fourth number is 0.*#3D"),
        ("0 1 1 7 5 2 2 8 9 3 3 9\n", "line 1: the time goes back from 7 to 2.*#3D"),
        ('$node_(0) set X_ 1\n$ns_ at 1 "$node_($i) setdest 1 2 $v"\n', "line 2: .* Tcl is not run"),
        ('$ns_ at 1 "$node_(0) setdest 1 2 -3"\n', "line 1: a time or speed is negative"),
        ("$node_(0) set X_ 1\n$base_(0) set X_ 2\n", "line 2: has nodes named both"),
    ],
)
def test_a_trace_that_cannot_be_read_rightly_is_refused(load, text, cause):
    with pytest.raises(InputError, match=cause):
        load(".movements", layout=LAYOUT, mobility=text)
