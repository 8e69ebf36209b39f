import gzip

import pytest

from dowsn import InputError, Scenario
from dowsn.scenario.resolve import resolve

POINTS = [(21.5, 23.0, 0.0), (24.5, -20.0, 0.0), (19.25, 19.0, 0.0)]


def read(tmp_path, content, **settings):
    path = tmp_path / "p.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return resolve(Scenario(layout=path, **settings))


def placements(*arguments, **settings):
    return read(*arguments, **settings).plan.placements


@pytest.mark.parametrize(
    "content",
    [
        "1 21.5 23\n2 24.5 -20\n3 19.25 19",
        "  1   21.5\t23\n\n2 24.5\t-20 # door\n3\t19.25\t19\n\x1a",
        "21.5,23\n24.5,-20\n19.25,19\n",
        "21,5 23\n24,5 \u221220\n19,25 19\n",
        "21.5, 23, 0\n24.5, -20, 0\n19.25, 19, 0\n",
        "Intel lab, floor 2, 2004\n\nid,x,y\n1,21.5,23\n2,24.5,-20\n3,19.25,19\n",
        "Lab 2 floor 3\n1 21.5 23\n2 24.5 -20\n3 19.25 19\n",
        "3\n21.5 23\n24.5 -20\n19.25 19\n",
        "# x and y are in metres\n# y x\n23 21.5\n-20 24.5\n19 19.25\n",
        "Y;X;Room;Node ID\r\n23;21,5;a b;1\r\n-20;24,5;;2\r\n19;19,25;3;3\r\n;;;\r\n",
        "sep=;\nMotes;;\nNr;X (m);Y (m)\n1;21,5;23\n2;24,5;-20\n3;19,25;19\n".encode("utf-8-sig"),
        "id\tposX\tposY\tnote\r\n1\t21,5\t23\tKüche 1\r\n2\t24,5\t-20\t\r\n3\t19,25\t19\tx\r\n".encode(
            "utf-16"
        ),
        "x;y;Größe\r21,5;23;ä\r24,5;-20;ö\r19,25;19;ü\r".encode("cp1252"),
        '"id","x","y"\n"1","21,5","23"\n"2","24,5","-20"\n"3","19,25","19"\n',
        'x,y,note\n21.5,23,"two\nlines"\n24.5,-20,5" pipe\n19.25,19,\n',
        "0,1\n21.5,23.0\n24.5,-20.0\n19.25,19.0\n",
        "V1,V2\n21.5,23\n24.5,-20\n19.25,19\n",
        "# columns: y,x\n23 21.5\n-20 24.5\n19 19.25\n",
        "Area (m),100,100\nx,y,z\n21.5,23,\n24.5,-20,\n19.25,19,\n",
        ",x,y,\n0,21.5,23,\n1,24.5,-20,\n2,19.25,19,\n",
        "x [cm] y [cm]\n2150 2300\n2450 -2000\n1925 1900\n",
        "1.0e+00 2.15e+01 2.3e+01\n2.0e+00 2.45e+01 -2.0e+01\n3.0e+00 1.925e+01 1.9e+01\n",
        "NAME : t3\nDIMENSION : 3\nNODE_COORD_SECTION\n1 21.5 23\n2 24.5 -20\n3 19.25 19\nEOF",
        gzip.compress(b"x,y\n21.5,23\n24.5,-20\n19.25,19\n", mtime=0),
    ],
)
def test_however_it_was_saved_a_table_gives_the_same_motes(tmp_path, content):
    assert [placement[:3] for placement in placements(tmp_path, content)] == [
        (n, at, None) for n, at in enumerate(POINTS, 1)
    ]


def test_positive_integer_ids_are_kept_and_other_ids_become_labels(tmp_path):
    plan = read(tmp_path, "id x y z\n70 1 2 3\n5 4 5 6\n", sink=True).plan
    assert (plan.first_motes, plan.placements[0].position) == ([70, 5, 71], (1, 2, 3))
    for content, labels in [
        ("00:12:4b:00,1,2\n00:12:4b:01,4,5\n", ["00:12:4b:00", "00:12:4b:01"]),
        ("0 1 2\n1 4 5\n", ["0", "1"]),
        ("1,2,=gate\n4,5,shed\n", ["=gate", "shed"]),
    ]:
        assert [placement[:3] for placement in placements(tmp_path, content)] == [
            (1, (1, 2, 0), labels[0]),
            (2, (4, 5, 0), labels[1]),
        ]


def test_degrees_become_metres(tmp_path):
    _, other = placements(tmp_path, "name,Lat [°],Lon [°]\na,60,10\nforêt,60.0001,10.0002\n".encode("cp1252"))
    assert other.label == "forêt"
    assert "degrees" in read(tmp_path, "X,Y\n5.7261,45.1871\n5.7263,45.1872").remarks[-1]
    assert other.position == pytest.approx((11.12, 11.12, 0), abs=0.01)


@pytest.mark.parametrize(
    ("content", "columns"),
    [
        ("7 1 2\n9 4 5\n", "id,x,y"),
        ("3 7 8 2 1\n3 9 8 5 4\n", "-,id,-,y,x"),
        ("id,x1,x2\n7,1,2\n9,4,5\n", "id=id,x=X1,y=3"),
        ("a,b,c\n7,1,2\n9,4,5\n", "id=a,x=b,y=c"),
    ],
)
def test_ambiguous_columns_are_refused_until_they_are_named(tmp_path, content, columns):
    with pytest.raises(InputError, match="--columns"):
        read(tmp_path, content)
    assert [placement[:2] for placement in placements(tmp_path, content, columns=columns)] == [
        (7, (1, 2, 0)),
        (9, (4, 5, 0)),
    ]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "no line with two numbers"),
        ("id,x,y\n1,2,3\n2,4\n3,5,6\n", "line 3: has 2 cells"),
        ("id,x,y\n1,21,5,23\n2,24,5,20\n", "line 2: has 4 cells"),
        ("2 3\n2 4 5\n3 5 6\n", "line 1: has 2 cells"),
        ("2l.5 3\n2 4\n3 5\n", "line 1: x must be a number"),
        ("x,y\n1,2\n3,nan\n4,5\n", "line 3: y must be a number"),
        ("x,y\n1,2\n3,1e99\n", "line 3: y must be a number from"),
        ("x\ty\n1,250\t3\n4\t2,500\n", "line 2: .* decimals or thousands"),
        ("x;y\n1,5;3,5\n4;1.250\n", "line 3: .* another decimal mark"),
        ("id,x,y\n1,2,3\n2,4,5\nTotal,6,8\n", "line 4: 'Total' does not look like a mote"),
        ('x,y,note\n1,2,"open\n3,4,a\n', "line 2: has a quotation mark"),
        ("Name;Breite;Länge\nA;48,1;11,5\nB;48,2;11,6\n", "line 1: x and y are not plain"),
        ("1 10.5 20.5;\n2 30.5 40.5;\n", "remove brackets"),
        ("NA,NA\n1.5,2\n3,4\n", "line 1: x must be"),
        ("x,y\n#N/A,1\n1,2\n3,4\n", "line 2: x must be"),
        ("x;y\n1.250;980\n", "line 2: .* decimals or thousands"),
        (("1" * 9000 + "x\n") * 2, "no line with two numbers"),
        ("x,y,X\n1,2,3\n", "line 1: both"),
        ("x (px),y (px)\n1,2\n", "line 1: x and y are not plain"),
        ("DIMENSION: 3\nNODE_COORD_SECTION\n1 1 1\n2 2 2\n", "announces 3"),
        ("EDGE_WEIGHT_TYPE: GEO\nNODE_COORD_SECTION\n1 1 1\n", "GEO"),
        ("1 2\n" * 10_001, "limit is 10,000"),
        (b"PK\x03\x04...", "save it as CSV"),
        (gzip.compress(bytes(40 * 2**20), 1, mtime=0), "larger than the limit"),
        (gzip.compress(b"1 2\n" * 99, mtime=0)[:-12], "damaged"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_an_invalid_or_ambiguous_table_is_refused(tmp_path, content, cause):
    with pytest.raises(InputError, match=rf"p\.csv: .*{cause}"):
        read(tmp_path, content)


def test_a_layout_in_separate_groups_gets_a_remark_with_the_range_that_would_join_them(tmp_path):
    content = "0 0\n200 0\n30 0\n230 0\n100 70.5\n260 0\n"
    remark = read(tmp_path, content).remarks[-1]
    assert remark.endswith("3 disconnected groups (of 3, 2, 1 motes): --range 123 would join them")
    assert "2 disconnected" in read(tmp_path, content, range=122).remarks[-1]
    assert "disconnected" not in read(tmp_path, content, range=123).remarks[-1]


def test_links_and_traces_are_read_as_tables_too(tmp_path):
    (tmp_path / "links").write_text("Site A;;;\nPRR;From;Note;To\n0,5;7;weak;9\n")
    (tmp_path / "trace").write_text("# index time x y\n1 2.5 8 9\n1 0 6 7\n")
    files = {"links": tmp_path / "links", "mobility": tmp_path / "trace"}
    plan = read(tmp_path, "id x y z\n7 1 2 3\n9 4 5 6\n", **files).plan
    assert (plan.medium.radio, list(plan.medium.links)) == ("links", [(7, 9, 0.5)])
    assert plan.trace == [(0, 9, 6, 7), (2_500_000, 9, 8, 9)]
    assert plan.placements[1].position == (6, 7, 6)


def test_a_setting_of_another_radio_is_refused():
    with pytest.raises(InputError, match="awgn-sigma is for the radio logistic"):
        resolve(Scenario(awgn_sigma=1))


@pytest.mark.parametrize(("first", "second"), [("0", "1"), ("aa:01", "aa:02")])
def test_links_name_motes_as_the_layout_does(tmp_path, first, second):
    (tmp_path / "links").write_text(f"My links\n# dst src prr\n{first} {second} 0.5\n{second} {first} 0\n")
    plan = read(tmp_path, f"id x y\n{first} 1 2\n{second} 4 5\n", links=tmp_path / "links").plan
    assert list(plan.medium.links) == [(2, 1, 0.5)]
