"""The importer of the points in a GeoJSON file (RFC 7946), and in older ones that name a `crs`."""

import math
import re
from collections import Counter
from typing import Any

from dowsn.errors import InputError, counted, short_repr
from dowsn.importers.geodesy import NOTABLE_ERROR
from dowsn.importers.layouts.json_records import cell_text, grid_of_records, is_json, member, parse_json
from dowsn.importers.layouts.table import POSITIONS, layout_of
from dowsn.importers.rows import Layout
from dowsn.importers.source import Importer, Source, limit_error, listed
from dowsn.importers.tables.table import read_table
from dowsn.importers.tables.words import POSITION_WORDS

_TYPE = re.compile(r'"type"\s*+:\s*+"(Feature(Collection)?|GeometryCollection|MultiPoint)"', re.IGNORECASE)
_DEGREES, _METRES = ("longitude", "latitude"), ("x (m)", "y (m)")

Axes = tuple[tuple[str, str], list[float], list[float]]
"""The names of two columns, which say whether they hold degrees or metres, and their values."""


def _recognizes(source: Source) -> bool:
    return is_json(source) and bool(_TYPE.search(source.text) or source.has_suffix(".geojson"))


def _read(source: Source) -> Layout:
    root = parse_json(source.text)
    features = (
        root if isinstance(root, list) else member(root, "features") or member(root, "geometries") or [root]
    )
    points = _points(features if isinstance(features, list) else [], source)
    names, xs, ys = _axes(
        member(root, "crs"), [p[0] for _, p, _ in points], [p[1] for _, p, _ in points], source
    )
    has_heights = any(len(point) > 2 for _, point, _ in points)
    keys = {key for *_, properties in points for key in properties}
    # The geometry places a mote, so properties that repeat its coordinates are left out.
    roles = ("x", "y", "lat", "lon", "z") if has_heights else ("x", "y", "lat", "lon")
    repeated = {key for key in keys if POSITION_WORDS.parse(key).role in roles}
    records = [
        dict(zip((*names, "height"), (x, y, *point[2:3]), strict=False))
        | {key: value for key, value in properties.items() if key not in repeated}
        for (_, point, properties), x, y in zip(points, xs, ys, strict=True)
    ]
    grid = grid_of_records(dict(enumerate(records, 1)), "feature")
    lines = [line._replace(number=number) for line, (number, *_) in zip(grid.lines, points, strict=True)]
    return layout_of(read_table(source, POSITIONS, grid._replace(lines=lines)))


def _points(features: list[Any], source: Source) -> list[tuple[int, list[Any], dict[str, Any]]]:
    """Return the number of each point's feature, its coordinates and its properties."""
    points, skipped = [], Counter[str]()
    for number, feature in enumerate(features, 1):
        geometry = member(feature, "geometry") or feature
        kind, coordinates = cell_text(member(geometry, "type")), member(geometry, "coordinates")
        if kind.lower() not in ("point", "multipoint") or not coordinates:
            skipped[kind if coordinates else "no geometry"] += 1
            continue
        properties = member(feature, "properties")
        properties = dict(properties) if isinstance(properties, dict) else {}
        if (own_id := member(feature, "id")) is not None:
            properties["id" if member(properties, "id") is None else "feature id"] = own_id
        for point in (
            coordinates if kind.lower() == "multipoint" and isinstance(coordinates, list) else [coordinates]
        ):
            points.append((number, _checked_point(number, point), properties))
            if len(points) > POSITIONS.max_rows:
                raise limit_error(POSITIONS.max_rows, "points")
    if not points:
        found = f", only {listed(skipped)}" if skipped else ""
        raise InputError(f"is GeoJSON with no points{found}: give each mote a Point")
    if skipped:
        source.caution(
            f"left out {counted(skipped.total(), 'feature')} with {listed(skipped)}: only a Point is a mote"
        )
    return points


def _checked_point(number: int, point: Any) -> list[Any]:
    """Return a point's coordinates, of which the first two are finite numbers."""
    try:
        x, y = (float(cell_text(value)) for value in point[:2])
        if isinstance(point, list) and math.isfinite(x + y):
            return [x, y, *point[2:]]
    except (TypeError, ValueError, KeyError):
        pass
    raise InputError(f"feature {number}: its coordinates are not two or three numbers: correct or remove it")


def _axes(crs: Any, xs: list[float], ys: list[float], source: Source) -> Axes:
    """Return the points' coordinates as degrees or as true metres, according to the file's `crs`."""
    properties = member(crs, "properties")
    name = cell_text(
        member(properties, "name") or member(properties, "code") or member(properties, "href") or crs
    )
    if name and not re.search(r"(?i)CRS:?84|\b4326$", name):
        return _axes_in_crs(name, xs, ys, source)
    if max(map(abs, (*xs, *ys))) <= 360:
        return _DEGREES, xs, ys
    source.caution(
        "its coordinates are too large for degrees, and were taken as metres: name its crs, or use WGS 84"
    )
    return _METRES, xs, ys


def _axes_in_crs(name: str, xs: list[float], ys: list[float], source: Source) -> Axes:
    """Return coordinates in a named reference system as metres if its scale is true there, or as degrees."""
    import numpy
    import pyproj

    code = re.fullmatch(r"(?i)(?:.*\b(EPSG|ESRI)\b.*\D)?(\d{4,6})", name[:200])
    try:
        crs = pyproj.CRS.from_authority((code[1] or "EPSG").upper(), code[2]) if code else None
        if crs and crs.is_geographic:
            size = math.degrees(crs.axis_info[0].unit_conversion_factor)
            return _DEGREES, [x * size for x in xs], [y * size for y in ys]
        if crs and crs.is_projected:
            projection, size = pyproj.Proj(crs), crs.axis_info[0].unit_conversion_factor
            lons, lats = projection(xs, ys, inverse=True, errcheck=True)
            factors = projection.get_factors(lons, lats, errcheck=True)
            scales = numpy.append(factors.tissot_semimajor, factors.tissot_semiminor)
            source.remark(f"its coordinates are in {crs.name}")
            if all(abs(scale - 1) < NOTABLE_ERROR for scale in scales):
                return _METRES, [x * size for x in xs], [y * size for y in ys]
            return _DEGREES, lons, lats  # Web Mercator, for one, stretches distances
    except pyproj.exceptions.ProjError:
        pass
    raise InputError(
        f"its crs {short_repr(name)} is unknown, or does not fit its points: export it in WGS 84"
    )


IMPORTER = Importer("GeoJSON", _recognizes, _read, takes_columns=True)
