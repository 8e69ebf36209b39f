"""Latitude and longitude give true distances, and degrees that are given as metres are noticed."""

import itertools
import math
import re

import pytest

from dowsn import InputError

ARC_SECOND_M = 30.887


def great_circle_m(one, other):
    (lat1, lon1), (lat2, lon2) = (map(math.radians, point) for point in (one, other))
    term = (
        math.sin((lat2 - lat1) / 2) ** 2 + math.cos(lat1) * math.cos(lat2) * math.sin((lon2 - lon1) / 2) ** 2
    )
    return 2 * 6_371_000 * math.asin(math.sqrt(term))


def worst_error(load, points):
    loaded = load(layout="lat,lon\n" + "".join(f"{lat},{lon}\n" for lat, lon in points))
    pairs = itertools.combinations(zip(points, loaded.positions, strict=True), 2)
    return max(abs(math.dist(p, q) / great_circle_m(a, b) - 1) for (a, p), (b, q) in pairs), loaded


@pytest.mark.parametrize(
    "points",
    [
        [(69.6, 18.9), (58.1, 8.0), (58.1, 8.001), (58.101, 8.0), (63.4, 10.4)],
        [(-16.8, 179.99), (-16.8, -179.99), (-18.1, 178.4)],
        [(-89.99, 0), (-89.99, 90), (-89.98, 180)],
        [(78.2, 15.6), (78.25, 15.6), (78.25, 15.61)],
    ],
    ids=["a country", "the date line", "a pole", "the arctic"],
)
def test_distances_are_true_across_a_country(load, points):
    error, loaded = worst_error(load, points)
    assert error < 0.003
    assert not loaded.cautions
    assert loaded.positions[0] == (0, 0, 0)


def test_a_small_site_keeps_the_positions_of_the_first_release(load):
    assert load(layout="lat,lon\n52.2,0.1\n52.201,0.102\n").positions[1] == (136.304, 111.195, 0)


def test_a_continent_gets_a_caution_that_bounds_the_error_and_no_range_that_is_refused(load):
    error, loaded = worst_error(load, [(47.6, -122.3), (25.8, -80.2), (25.81, -80.19), (44.3, -69.8)])
    bound = float(re.search(r"up to ([\d.]+)% too long", loaded.cautions)[1]) / 100
    assert 0.01 < error <= bound < 2 * error
    assert "--range" not in loaded.said
    assert "no radio spans" in loaded.said


@pytest.mark.parametrize(
    "cell",
    [
        "33°30'36\"S",
        '"33° 30\' 36"" S"',
        "S33°30.6'",
        "-33°30\u203236\u2033",
        "33d30m36s S",
        "-33:30:36",
        "33 30 36 S",
        "33.51°S",
        "33º30'36''s",
    ],
)
def test_degrees_minutes_and_seconds_are_read(load, cell):
    loaded = load(layout=f"name,lat,lon\na,-33.5,18.4\nb,{cell},18.4\n")
    assert loaded.positions[1] == pytest.approx((0, -36 * ARC_SECOND_M, 0), abs=0.05)


@pytest.mark.parametrize(
    "table",
    [
        "a 0° 00' 01\" N 0° 00' 01\" E\nb 0° 00' 01\" S 0° 00' 02\" W\n",
        "LatD,LatM,LatS,NS,LonD,LonM,LonS,EW\n0,0,1,N,0,0,1,E\n0,0,1,S,0,0,2,W\n",
        "lat,lon\n0:00:01,0:00:01\n-0:00:01,-0:00:02\n",
        "x [°],y [°]\n0.000277778,0.000277778\n-0.000555556,-0.000277778\n",
        "lat (rad),lon (rad)\n4.848e-6,4.848e-6\n-4.848e-6,-9.696e-6\n",
    ],
)
def test_angles_keep_their_signs_however_they_are_laid_out(load, table):
    assert load(layout=table).positions[1] == pytest.approx(
        (-3 * ARC_SECOND_M, -2 * ARC_SECOND_M, 0), abs=0.01
    )


@pytest.mark.parametrize(
    ("cell", "cause"), [("9°E", "swapped"), ("45°61'N", "must be degrees"), ("4530.5", "from -90 to 90")]
)
def test_a_latitude_that_cannot_be_one_is_refused(load, cell, cause):
    with pytest.raises(InputError, match=f"line 3: .*{cause}"):
        load(layout=f"id,lat,lon\n1,45,9\n2,{cell},9\n")


@pytest.mark.parametrize(
    ("rows", "is_doubtful"),
    [
        ("-3.7 40.4\n2.17 41.39\n-5.98 37.39\n", True),
        ("-122.3 47.6\n-80.2 25.8\n", True),
        ("-122.3 47.6\n151.2 -33.9\n2.35 48.9\n", True),
        ("0.001 0.002\n0.002 0.001\n", True),
        ("0.5 1\n40.5 31\n20 12\n", False),
        ("40 40\n45 45\n", False),
        ("400.5 300\n410 310.5\n", False),
    ],
)
def test_numbers_that_look_like_degrees_get_a_caution_unless_they_state_metres(load, rows, is_doubtful):
    assert ("look like degrees" in load(layout=rows).cautions) == is_doubtful
    assert ("--columns lon,lat" in load(layout=f"x y\n{rows}", columns="x,y").cautions) == is_doubtful
    assert not load(layout=f"x_m y_m\n{rows}").cautions
