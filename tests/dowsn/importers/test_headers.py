"""Each word, unit and column of a table is understood, or a caution names it."""

import re

import pytest

from dowsn import InputError


@pytest.mark.parametrize(
    ("header", "columns", "metres"),
    [
        ("id,X [Kilometres],Y [Kilometres]", None, 1000),
        ("id,xkm,ykm", None, 1000),
        ("id,east_miles,north_miles", "id,x,y", 1609.344),
        ("id,E (mm),N (mm)", "id=1,x=2,y=3", 0.001),
        ("# id x(in) y(in)", None, 0.0254),
        ("# format: node id, x position in cm, y position in cm", None, 0.01),
        ("# id x_yd y_yd", "id,x,y", 0.9144),
        ("id,UTM East,UTM North", None, 1),
        ("id,x (cm),y (cm)", "id,x_ft,y_ft", 0.3048),
    ],
)
def test_a_unit_is_understood_wherever_it_is_stated(load, header, columns, metres):
    loaded = load(layout=f"{header}\n1,0,0\n2,200,-100\n", columns=columns)
    assert loaded.positions[1] == pytest.approx((200 * metres, -100 * metres, 0))
    assert not loaded.cautions


@pytest.mark.parametrize(
    ("head", "columns", "named"),
    [
        ("id,x (chains),y (chains)", "id,x,y", "in metres, without understanding 'chains'"),
        ("# id x[px] y[px]", None, "in metres, without understanding 'px'"),
        ("id,x_scaled,y_scaled", None, "without understanding 'scaled'"),
        ("# all values in feet", None, "speaks of feet, but x was taken in metres.*id,x_feet,y_feet"),
        ("Plot 7 (cm)\nid,x,y", None, "speaks of centimetres"),
        ("id,x,y # in km", None, "speaks of kilometres"),
        ("# Nummer Hoch Rechts", None, "'Nummer Hoch Rechts' was not understood.*taken as id, x, y"),
        ("# first y and then x", None, "was not understood"),
        ("id,lon,lat", "id,x,y", "took 'lon' for x in metres"),
    ],
)
def test_what_is_not_understood_is_named_with_what_was_assumed(load, head, columns, named):
    loaded = load(layout=f"{head}\n1,0,0\n2,20,10\n", columns=columns)
    assert loaded.positions[1] == (20, 10, 0)
    assert re.search(named, loaded.cautions)


def test_a_number_with_a_unit_in_a_title_says_nothing_of_the_columns(load):
    assert not load(layout="# a field of 2 km, seen from 30 ft\n0 0\n20 10\n").cautions


def test_an_unknown_column_is_named_and_the_advice_settles_it(load):
    table = "id,x,y,depth,note\n1,0,0,4,a\n2,20,10,5,b\n"
    cautions = load(layout=table).cautions
    assert "'depth'" in cautions
    assert "'note'" not in cautions
    assert cautions.endswith("--columns id,x,y")
    assert not load(layout=table, columns="id,x,y").cautions


def test_y_takes_the_unit_of_x_and_z_does_not(load):
    loaded = load(layout="x (km),y,z\n0,0,0\n1,2,3\n")
    assert loaded.positions[1] == (1000, 2000, 3)
    assert "y was taken in kilometres" in loaded.cautions
    assert "z was taken in metres" in loaded.cautions


@pytest.mark.parametrize("flaw", ["", "n/a", "roof", "-9999", "1e30"])
def test_a_flawed_height_gets_the_median_of_the_others(load, flaw):
    loaded = load(layout=f"x,y,height\n0,0,410\n5,0,{flaw}\n9,0,412\n9,9,480\n")
    assert [z for *_, z in loaded.positions] == [410, 412, 412, 480]
    assert "line 3" in loaded.cautions
    assert "412 m" in loaded.cautions


def test_heights_with_another_decimal_mark_are_left_out(load):
    loaded = load(layout="x;y;z\n0,5;0;1.5\n5;0;2,5\n")
    assert loaded.positions == [(0.5, 0, 0), (5, 0, 0)]
    assert "heights were taken as 0" in loaded.cautions


def test_a_row_may_lack_its_last_optional_cells_and_a_last_note_may_hold_spaces(load):
    loaded = load(layout="id x y z note\n1 0 0 2 by the door\n2 5 6\n")
    assert loaded.positions == [(0, 0, 2), (5, 6, 2)]
    assert "line 3" in loaded.cautions


@pytest.mark.parametrize("name", ["Station ID", "sensor_no", "id_node", "siteCode"])
def test_an_id_column_is_found_by_its_name(load, name):
    assert load(layout=f"{name},x,y\n30,0,0\n10,5,0\n").ids == [30, 10]


def test_a_repeated_name_gives_way_to_a_sound_column_or_is_kept_as_a_label(load):
    assert load(layout="label,logger nr,x,y\nhut,4,0,0\nhut,6,5,0\n").ids == [4, 6]
    alone = load(layout="name,x,y\nhut,0,0\nhut,5,0\n,9,0\n")
    assert (alone.ids, alone.labels) == ([1, 2, 3], ["hut", "hut", None])
    assert "line 3" in alone.cautions


def test_a_repeated_or_missing_id_gets_a_free_one_and_no_link_may_name_it(load):
    table = "id,x,y\n4,0,0\n4,5,0\n,9,0\n2,9,9\n"
    loaded = load(layout=table)
    assert (loaded.ids, loaded.labels) == ([4, 5, 6, 2], [None, "4", None, None])
    with pytest.raises(InputError, match="line 1: the layout has several motes '4'"):
        load(layout=table, links="2 4 0.5\n")


def test_positions_in_several_utm_zones_are_refused(load):
    with pytest.raises(InputError, match="2 UTM zones"):
        load(layout="easting,northing,zone\n700000,5000000,31T\n300000,5000000,32T\n")


def test_one_setting_names_the_columns_of_all_three_files(load):
    files = {"layout": "0 5 7\n0 6 9\n", "links": "0.5 7 9\n0.25 9 7\n", "mobility": "1 2 3000 9\n"}
    loaded = load(**files, columns="y,x,id;ratio,destination,source;x,y,time_ms,id")
    assert loaded.positions == [(5, 0, 0), (6, 0, 0)]
    assert (loaded.links, loaded.trace) == ({(9, 7): 0.5, (7, 9): 0.25}, [(3, 9, 1, 2)])
    with pytest.raises(InputError, match="for a table given as --links"):
        load(layout=files["layout"], columns="source,destination")
