"""Labels beside ids, and labels with unusual spaces, from the layout's file to the report's map."""

import io
import json
from xml.etree import ElementTree

import openpyxl
import pytest

import dowsn
from dowsn.errors import printable
from dowsn.report import of_run, output

IDS = [30, 10, 20, 40]
LABELS = ["北\u3000門", "Hall\xa0A\u2009$1$", "a\u200bb\xadc", "می\u200cرود 👩\u200d🔬"]
ROWS = [
    (node, label, 10 * place, 5 * place**2)
    for place, (node, label) in enumerate(zip(IDS, LABELS, strict=True))
]


def table(header="id,label,x,y", rows=ROWS):
    return "".join(f"{line}\n" for line in [header, *(",".join(map(str, row)) for row in rows)])


def workbook():
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in [("id", "label", "x", "y"), *ROWS]:
        book.active.append(row)
    book.save(file)
    return file.getvalue()


def geojson():
    features = [
        {
            "id": node,
            "properties": {"name": label},
            "geometry": {"type": "Point", "coordinates": [x / 1e5, y / 1e5]},
        }
        for node, label, x, y in ROWS
    ]
    return json.dumps({"type": "FeatureCollection", "features": features}).encode()


FILES = {
    "label": table,
    "name": lambda: table("Node ID,Name,x,y"),
    "station name": lambda: table("station_id,station_name,x,y"),
    "json": lambda: json.dumps(
        [dict(zip(("id", "label", "x", "y"), row, strict=True)) for row in ROWS]
    ).encode(),
    "geojson": geojson,
    "xlsx": workbook,
}


@pytest.mark.parametrize("kind", FILES)
def test_a_column_beside_the_ids_gives_the_labels_as_typed(load, kind):
    loaded = load(layout=FILES[kind]())
    assert dict(zip(loaded.ids, loaded.labels, strict=True)) == dict(zip(IDS, LABELS, strict=True))
    assert "ignored" not in loaded.said


@pytest.mark.parametrize(
    ("rows", "labels"),
    [
        ("1,a,0,0\n2,,5,0\n3,a,9,0", ["a", None, "a"]),
        ("1,101,0,0\n2,102,5,0", ["101", "102"]),
        ("1,2,0,0\n2,1,5,0", [None, None]),
        ("n1,a,0,0\nn2,b,5,0", ["n1", "n2"]),
    ],
)
def test_labels_may_be_empty_or_repeated_and_never_hide_an_id(load, rows, labels):
    assert load(layout=f"id,label,x,y\n{rows}\n").labels == labels


@pytest.mark.parametrize("names", [("10", "30"), (LABELS[1], LABELS[0]), ("hall a $1$", "北 門")])
def test_links_and_traces_name_a_mote_by_its_id_or_its_label(load, names):
    links = table("source,destination,ratio", [(*names, 0.5)])
    loaded = load(layout=table(), links=links, mobility=table("id,time,x,y", [(names[0], 1, 7, 7)]))
    assert loaded.links == {(10, 30): 0.5}
    assert loaded.trace == load(layout=table(), mobility="index,time,x,y\n1,1,7,7\n").trace


def test_links_name_motes_by_label_where_only_some_have_one(load):
    layout = "id,label,x,y\n5,gate,0,0\n6,,5,0\n7,,9,0\n"
    loaded = load(layout=layout, links="source,destination,ratio\ngate,6,0.5\n6,7,1\n")
    assert loaded.links == {(5, 6): 0.5, (6, 7): 1}


def test_links_name_the_labelled_rows_of_a_recorded_scenario_by_id(load):
    layout = [[10, 0, 0, 0, "a"], [20, 5, 0, 0, "b"]]
    assert load(layout=layout, links="source,destination,ratio\n20,10,0.5\n").links == {(20, 10): 0.5}


@pytest.mark.parametrize("names", [IDS, LABELS])
def test_readings_name_a_mote_by_its_id_or_its_label(tmp_path, names):
    (tmp_path / "motes.csv").write_text(table(), encoding="utf-8")
    given = set()

    def cost(x, own):
        given.add((dowsn.current_mote().id, own))
        return float(x[0] ** 2)

    data = dict(zip(names, IDS, strict=True))
    dowsn.minimize_sum(cost, [(-1, 1)], data, layout=tmp_path / "motes.csv", evaluations=5, in_process=True)
    assert {own for _, own in given} == set(IDS)
    assert all(node == own for node, own in given)


@pytest.mark.parametrize("character", "\0\n\x1b\x7f\x85\x9b\u2028\u2029\u202a\u202e\u2066\u2069\uffff")
def test_characters_that_can_disturb_a_terminal_are_escaped(character):
    assert printable(f"a{character}b") == ascii(f"a{character}b")[1:-1]


@pytest.mark.filterwarnings("error")
def test_the_record_the_page_and_the_map_hold_the_labels_as_typed(tmp_path):
    (tmp_path / "motes.csv").write_text(table(), encoding="utf-8")
    run = tmp_path / "run"
    dowsn.run(dowsn.Scenario(layout=tmp_path / "motes.csv", evaluations=20, in_process=True, out=run))
    page = output.write(of_run.page_of(run), tmp_path / "report", print)
    on_map = "".join(ElementTree.parse(page.with_name("layout.svg")).getroot().itertext())
    for text in (on_map, page.read_text("utf-8"), (run / "scenario.toml").read_text("utf-8")):
        assert [label for label in LABELS if label not in text] == []
