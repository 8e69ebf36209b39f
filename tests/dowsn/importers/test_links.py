"""Measured links are read as they come, and join the motes that the user's files mean."""

import gzip

import pytest

from dowsn import Event, InputError

THREE = "id,x,y\n1,0,0\n2,10,0\n3,20,0\n"
CHAIN = {(1, 2): 0.75, (2, 1): 0.5, (2, 3): 0.25, (3, 2): 1.0}
K7 = """{"location": "shed", "node_count": 4, "channels": [11, 26]}
datetime,src,dst,channel,mean_rssi,pdr,tx_count
2019-02-03 10:00:00,0,1,11,-61.5,1.0,100
2019-02-03 10:00:00,0,1,26,-81.5,0.5,100
2019-02-03 10:00:09,1,0,,-80,0.5
2019-02-03 10:00:09,,,11,-80,0.1,100
2019-02-03 10:01:00,1,2,11,-85,0.5,100
2019-02-03 10:02:00,1,2,11,,0.0,100
2019-02-03 10:02:00,2,1,11,-50,1.0,100
"""


@pytest.mark.parametrize(
    ("table", "said"),
    [
        ("1 1 1\n1 2 .75\n2 1 .5\n2 3 .25\n3 2 1\n3 1 0\n", "left out 1 loop"),
        ("1 2 1\n1 2 .5\n2 1 .5\n2 3 .5\n2 3 0\n3 2 1\n", "mean ratio for 2 pairs"),
        ("1 2 .75\n2 1 .5\n2 3 .25\n3 2 1.04\n", "1 ratio above 1 as 1, such as 1.04 in line 4"),
        ("1 2 75%\n2 1 50 %\n2 3 25%\n3 2 100%\n", "4 directed links"),
        ("tx;rx;PRR [%]\n1;2;75\n2;1;50,0\n2;3;25\n3;2;102\n", "in percentages"),
        ("1 2 75\n2 1 50\n2 3 25\n3 2 100\n", "were taken as percentages"),
        ("src,dst,sent,received\n1,2,8,6\n2,1,8,4\n2,3,8,2\n3,2,8,8\n", "received from 'received'"),
        (
            "# dst src rssi avg_prr\n2 1 -7 .75\n1 2 -8 .5\n3 2 -9 .25\n2 3 -6 1\n1 3 -9 NA\n",
            "line 6: left out",
        ),
        ("1.0 2.0 .75\n2 1 .5\n02 3 .25\n3 2 1\n", "4 directed links"),
        ("1 2 .75\n2 1 .5\n2 3 .25\n3 2 1\n3 0 .9\n0 3 .9\n", "line 5: left out 2 links to or from mote 0"),
        ("0 1 .75\n1 0 .5\n1 2 .25\n2 1 1\n", "its 0 is the layout's mote 1"),
        ("1 .75 0\n.5 1 .25\n0 1 1\n", "a row for each sender"),
        ("0 75 0\n50 0 25\n0 100 0\n", "percentages"),
        (",3,2,1\n1,,0.75,-\n2,0.25,-,0.5\n3,-,1,\n", "matrix of 3 motes"),
        ("to/from 1 2 3\n1 0 .5 0\n2 .75 0 1\n3 0 .25 0\n", "a row for each receiver"),
        ("1 2 {'prr': 0.75}\n2 1 {'prr': 0.5}\n2 3 {'prr': 0.25}\n3 2 {'prr': 1}\n", "ratios from 'prr'"),
    ],
)
def test_however_links_were_measured_they_are_read_and_the_user_is_told_what_was_done(load, table, said):
    loaded = load(layout=THREE, links=table)
    assert loaded.links == CHAIN
    assert said in loaded.said


def test_three_rows_between_two_motes_are_no_matrix(load):
    assert load(links="0 1 0.5\n1 0 0.25\n0 1 1\n").links == {(1, 2): 0.75, (2, 1): 0.25}


@pytest.mark.parametrize("edges", ["1 2\n3 2\n", "source,target\n1,2\n3,2\n", "1 2 {}\n3 2 {}\n"])
def test_an_edge_list_goes_both_ways_unless_it_lists_a_pair_both_ways(load, edges):
    loaded = load(links=edges)
    assert loaded.links == dict.fromkeys(CHAIN, 1)
    assert "both ways" in loaded.said
    assert load(links="1 2\n2 1\n2 3\n").links == {(1, 2): 1, (2, 1): 1, (2, 3): 1}


def test_a_k7_trace_gives_each_link_its_mean_and_counts_its_motes_from_0(load):
    loaded = load(links=gzip.compress(K7.encode()))
    assert (loaded.labels, loaded.links) == (["0", "1", "2", "3"], CHAIN)
    assert "line 6: left out 1 row" in loaded.cautions
    for layout in ("0 0\n1 0\n2 0\n3 0\n4 0\n", "name x y\nd 0 0\nc 1 0\nb 2 0\na 3 0\n"):
        assert load(layout=layout, links=K7).links == CHAIN
    shuffled = load(layout="id x y\n2 0 0\n1 1 0\n0 2 0\n", links=K7).links
    assert (shuffled[3, 2], shuffled[2, 1]) == (0.75, 0.25)


@pytest.mark.parametrize(
    ("links", "settings", "ids", "labels"),
    [
        ("".join(f"{n} {n + 1}\n" for n in range(1, 7)), {}, [1, 2, 3, 4, 5, 6, 7], None),
        ([[1, 2, 1.0], [2, 1, 1.0]], {}, [1, 2], None),
        ("205 101\n101 17\n", {}, [17, 101, 205], None),
        ("hub gate\ngate well\n", {}, [1, 2, 3], ["hub", "gate", "well"]),
        ("0 1\n1 2\n", {"nodes": 4}, [1, 2, 3, 4], ["0", "1", "2", "3"]),
        ("1 2\n2 3\n", {"nodes": 4}, [1, 2, 3, 4], None),
        ("1 2\n2 3\n", {"layout": "grid"}, [1, 2, 3], None),
        ("1 2\n2 3\n3 4\n", {"events": [Event(1, "join", id=2)]}, [1, 3, 4], None),
        ("1 2\n2 3\n3 4\n", {"events": [Event(1, "join")], "sink": True}, [1, 2], None),
    ],
)
def test_links_set_the_motes_unless_something_else_does(load, links, settings, ids, labels):
    loaded = load(links=links, **settings)
    assert (loaded.ids, loaded.labels) == (ids, labels or [None] * len(ids))


def test_the_sink_takes_the_place_of_a_base_station(load):
    for settings in ({"layout": THREE}, {}):
        loaded = load(links="1 2 1\n2 3 1\n3 0 .5\n", sink=True, **settings)
        assert (loaded.plan.sink, loaded.links[3, 4]) == (4, 0.5)
        assert "taken for the sink" in loaded.cautions


def test_links_may_name_motes_by_another_column_of_the_layout(load):
    loaded = load(layout="id,name,x,y\n5,Gate,0,0\n3,Well,9,0\n", links="well gate 0.5\n")
    assert loaded.links == {(3, 5): 0.5}
    with pytest.raises(InputError, match="the layout has no mote '1'"):
        load(layout="id,floor,x,y\n5,1,0,0\n3,2,9,0\n", links="1 2 0.5\n")


@pytest.mark.parametrize(
    "layout", ["Nummer,x,y\n2,0,0\n3,5,0\n1,9,0\n", "id,Nummer_id,x,y\n1,2,0,0\n2,3,5,0\n3,1,9,0\n"]
)
def test_an_id_column_in_doubt_is_asked_about_once_links_refer_to_ids(load, layout):
    assert load(layout=layout).ids == [1, 2, 3]
    with pytest.raises(InputError, match=r"give --columns id=(Nummer\w*) ") as refusal:
        load(layout=layout, links="2 3 0.5\n")
    advice = str(refusal.value).partition("--columns ")[2].split()[0]
    assert load(layout=layout, links="2 3 0.5\n", columns=advice).ids == [2, 3, 1]
    assert load(layout=layout, links="2 3 0.5\n", columns="id=-").ids == [1, 2, 3]


def test_a_mote_that_the_layout_lacks_is_named_as_the_file_names_it(load):
    loaded = load(layout="name x y\nelm 0 0\noak 5 0\n", links="elm oak 1\noak elm 1\noak ash 1\n")
    assert len(loaded.links) == 2
    assert "line 3: left out 1 link to or from 'ash'" in loaded.cautions


@pytest.mark.parametrize(
    ("links", "named"),
    [
        ("src,dst,goodness\n1,2,0.5\n2,1,0.5\n", "took 'goodness' for ratio"),
        ("# measured packet loss on each link\n1 2 0.5\n2 1 0.5\n", "speaks of 'loss'"),
        ("1 2 1.3\n2 1 1.2\n", "ETX"),
        ("1 2 0.5\n2 3 0.5\n", "none has a reverse"),
        ("1 2\n2 3\n3 x\n", "took 'x' for a mote"),
        ("4 3\n1 2\n2 3\n1 4\n", "counts the motes and edges"),
    ],
)
def test_a_doubtful_reading_gets_a_caution(load, links, named):
    assert named in load(links=links).cautions


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"links": "src,dst,etx\n1,2,1.1\n"}, "line 1: none of 'etx' is plainly a delivery ratio.*--columns"),
        ({"links": "1 2 0.5\n2 1 0.7\n2 3 80\n3 2 0.1\n"}, "line 3: ratio must be from 0 to 1, not '80'"),
        ({"links": "1 2 0.5\n2 1 70%\n"}, "line 1: '0.5' has no %"),
        ({"links": "1 -> 2\n"}, "line 1: destination must be a mote, not '->'"),
        ({"links": "7 1 2 0.5\n"}, "not plain which columns.*--columns"),
        ({"links": ",a,b,c\na,0,1,1\nb,1,0,1\n"}, "one row and one column for each mote: check 'c'"),
        ({"links": "0 1\n1 0\n", "layout": THREE}, "a matrix of 2 motes, and the run has 3"),
        ({"links": "7 8 1\n", "layout": THREE}, "line 1: the layout has no mote '7'"),
        (
            {"links": "1 2 1\n2 3 1\n", "layout": "0 0 0\n1 5 0\n2 9 0\n"},
            "line 2: the layout has no mote '3'",
        ),
        ({"links": K7 + "2019-02-03,1\n"}, "line 10: has 2 cells"),
        ({"links": "1 2 1\n" * 200_001}, "the limit is 200,000"),
    ],
)
def test_links_that_cannot_be_read_rightly_are_refused(load, settings, cause):
    with pytest.raises(InputError, match=cause):
        load(**settings)


@pytest.mark.parametrize(
    ("links", "columns", "ratio"),
    [
        ("von;nach;Wert\n2;1;0,5\n", "source=von,destination=nach,ratio=Wert", 0.5),
        ("9 1 2 -70 5\n", "-,dst,src,-,ratio_percent", 0.05),
        ("2 1 {'hops': 3, 'q': 0.5}\n", "ratio=q", 0.5),
        ("0 8 0 0\n7 0 0 0\n0 0 0 0\n0 0 0 0\n", "ratio=-", 1),
    ],
)
def test_links_take_columns(load, links, columns, ratio):
    assert load(links=links, columns=columns).links[2, 1] == ratio
