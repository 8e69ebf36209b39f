"""Positions in JSON, GeoJSON and xlsx, and the formats that are refused by name."""

import io
import json
import math

import openpyxl
import pytest

from dowsn import InputError


def as_json(value):
    return json.dumps(value, indent=1)


def geojson(*points, crs=None, extra=()):
    features = [
        {
            "type": "Feature",
            "id": 9 - i,
            "properties": {"x": 1},
            "geometry": {"type": "Point", "coordinates": at},
        }
        for i, at in enumerate(points)
    ]
    named = {"crs": {"type": "name", "properties": {"name": crs}}} if crs else {}
    return as_json({"type": "FeatureCollection", **named, "features": [*features, *extra]})


def workbook(**sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


def test_iot_lab_nodes_without_a_position_are_left_out_and_links_may_use_short_names(load):
    nodes = [
        {"network_address": f"a8-{n}.lyon.iot-lab.info", "uid": uid, "site": "lyon", "x": x, "y": y, "z": z}
        for n, uid, x, y, z in [
            (1, "2354", "20.5", "26", "1"),
            (2, " ", " ", " ", " "),
            (3, "b080", "21", "26", ""),
        ]
    ]
    loaded = load(layout=as_json({"items": nodes}), links="a8-3 a8-1 0.5\n")
    assert loaded.labels == ["a8-1.lyon.iot-lab.info", "a8-3.lyon.iot-lab.info"]
    assert (loaded.positions, loaded.links) == ([(20.5, 26, 1), (21, 26, 1)], {(2, 1): 0.5})
    assert "1 mote with a blank position, from entry 2" in loaded.cautions
    assert "degrees" not in loaded.cautions
    nodes[2]["site"] = "lille"
    assert "'lyon', 'lille'" in load(layout=as_json(nodes)).cautions


@pytest.mark.parametrize(
    "text",
    [
        as_json([{"X": 0, "Y": 0}, {"X": 3, "Y": 4}]),
        as_json({"nodes": [{"id": 1, "position": [0, 0]}, {"id": 2, "position": [3, 4]}]}),
        as_json({"1": {"pos": {"x_cm": 0, "y_cm": 0}}, "2": {"pos": {"x_cm": 300, "y_cm": 400}}}),
        as_json({"1": [0, 0], "2": [3, 4]}),
        as_json([[0, 0], [3, 4]]),
        '{"x": 0, "y": 0}\n{"x": 3, "y": 4}\n',
    ],
)
def test_the_usual_shapes_of_json_give_the_same_motes(load, text):
    loaded = load(layout=text)
    assert (loaded.ids, loaded.positions) == ([1, 2], [(0, 0, 0), (3, 4, 0)])


@pytest.mark.parametrize(
    ("crs", "first", "second", "metres"),
    [
        (None, [24.9, 60], [24.901, 60], 55.6),
        ("urn:ogc:def:crs:OGC:1.3:CRS84", [24.9, 60, 10], [24.9, 60, 30], 20),
        ("urn:ogc:def:crs:EPSG::4258", [24.9, 60], [24.9, 60.001], 111.2),
        ("urn:ogc:def:crs:EPSG::32633", [400000, 5000000], [400006, 5000008], 10),
        ("EPSG:3857", [0, 8399738], [100, 8399738], 49.9),  # at 60 degrees north it doubles distances
        ("EPSG:2263", [1000000, 200000], [1000100, 200000], 30.5),  # in feet
    ],
)
def test_geojson_gives_true_distances_in_its_crs(load, crs, first, second, metres):
    loaded = load(layout=geojson(first, second, crs=crs))
    assert loaded.ids == [9, 8]
    assert not loaded.cautions
    assert math.dist(*loaded.positions) == pytest.approx(metres, abs=0.05)


def test_geojson_says_what_it_left_out_or_assumed(load):
    fence = {"type": "Feature", "geometry": {"type": "LineString", "coordinates": [[0, 0], [1, 1]]}}
    assert "1 feature with 'LineString'" in load(layout=geojson([5, 5], extra=[fence])).cautions
    assert "taken as metres" in load(layout=geojson([400000, 5000000])).cautions


def test_a_workbook_gives_each_flag_the_sheet_that_fits_it(load):
    book = workbook(
        About=[["Survey", 2024, 5]],
        Links=[["from", "to", "PDR"], [7, 9, 0.5], [9, 7, 0.25]],
        Motes=[
            [None, "Barn"],
            [],
            [None, "ID", "x (cm)", "y (cm)"],
            [None, 7, 0, 0],
            [None, 9, "250,0", 100],
        ],
    )
    loaded = load(layout=book, links=book)
    assert (loaded.positions[1], loaded.links) == ((2.5, 1, 0), {(7, 9): 0.5, (9, 7): 0.25})
    assert "read the sheet 'Motes'" in loaded.said
    assert not loaded.cautions
    rows = [["x", "y"], [0, 0]]
    assert "and not 'New'" in load(layout=workbook(Old=rows, New=rows)).cautions


@pytest.mark.parametrize(
    ("setting", "content", "cause"),
    [
        ("layout", '[{"x": 1, "y": 2},\n]', "line [12]: is not valid JSON"),
        ("layout", '[{"x": 1, "y": 2},\n{"x": "far", "y": 2}]', "entry 2: x must be a number"),
        ("layout", "[" * 100_000 + "\n", "nested too deeply"),
        ("layout", as_json({"version": 3}), "no list of motes"),
        ("layout", geojson([5, 5], crs="EPSG:99999"), "crs 'EPSG:99999' is unknown"),
        ("layout", geojson([5, 5], [5, None]), "feature 2: its coordinates"),
        ("layout", workbook(A=[["x", "y"], [0, 0], ["=A2+1", 0]]), "row 3: x must be a number"),
        ("layout", workbook(A=[[1, 2]])[:-30], "damaged workbook"),
        ("layout", "network:\n  radio-range: 9\nnodes:\n- {id: 1, pos: [1, 2]}\n", "is an OTNS topology"),
        ("links", "noise 1 -98 5\ngain 1 2 -71.5\n", "is a TOSSIM file"),
        ("links", "1 2 -71.5\n", "TOSSIM gain"),
        ("layout", '<?xml version="1.0"?>\n<gpx version="1.1"></gpx>', "is GPX"),
        ("mobility", "<!-- a walk -->\n<gpx></gpx>", "is GPX"),
        ("layout", '<kml xmlns="x">\n</kml>', "is KML"),
        ("links", "%%MatrixMarket matrix coordinate real general\n3 3 1\n1 2 0.5\n", "is a Matrix Market"),
        ("links", as_json([{"x": 1}]), "is a JSON list of positions, which is read as --layout"),
        ("layout", "$node_(0) set X_ 1\n", "is an ns-2 trace, which is read as --mobility"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_refusal_names_the_cause_or_the_format(load, setting, content, cause):
    with pytest.raises(InputError, match=cause):
        load(**{setting: content})
