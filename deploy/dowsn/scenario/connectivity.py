"""Checks whether a layout's motes form one connected network."""

import math
from collections import Counter
from collections.abc import Sequence

from dowsn_broker.radio.medium import Medium
from dowsn_broker.radio.models import LINKS, MODELS
from dowsn_broker.radio.models.base import RANGE
from dowsn_broker.simulation.plan import Placement


def disconnection(placements: Sequence[Placement], medium: Medium, *, sets_interference: bool) -> str | None:
    """Return a message if the motes fall into groups that cannot hear each other, or else None.

    `sets_interference` says that the interference range is given, and need not grow with another range.
    """
    if medium.radio == LINKS:
        sizes, hint = _groups_by_links(placements, medium), "no link joins them"
    else:
        links_at_range = MODELS[medium.radio].links_at_range
        sizes, gap_m = _groups_by_range(
            placements, medium.range_m, links_at_range(medium.range_m, medium.interference_m)
        )
        is_enough = gap_m % 1 == 0 and links_at_range(
            gap_m, medium.interference_m if sets_interference else 2 * gap_m
        )
        step_m = 10.0 ** (math.floor(math.log10(gap_m or 1)) - 2)
        enough_m = gap_m if is_enough else (math.floor(gap_m / step_m + 1e-9) + 1) * step_m
        hint = f"--range {enough_m:.10g} would join them"
        if enough_m > RANGE.high:
            hint = f"no radio spans the widest gap, of {gap_m / 1000:,.0f} km, so check the units"
    if len(sizes) == 1:
        return None
    listed = ", ".join(map(str, sorted(sizes, reverse=True)[:8])) + (", ..." if len(sizes) > 8 else "")
    return f"the layout falls into {len(sizes):,} disconnected groups (of {listed} motes): {hint}"


def _groups_by_range(
    placements: Sequence[Placement], range_m: float, links_at_range: bool
) -> tuple[list[int], float]:
    """Return the sizes of the connected groups, and the shortest range that would join them all.

    That range is the longest edge of a minimum spanning tree, which is built with Prim's algorithm.
    """
    import numpy

    newest, *others = [placement.position for placement in placements]
    outside = numpy.array(others).reshape(-1, 3).T.copy()
    nearest = numpy.full(len(others), numpy.inf)
    sizes, longest = [1], 0.0
    limit = range_m * range_m if links_at_range else math.nextafter(range_m * range_m, 0)
    for left in range(len(others), 0, -1):
        squared = sum((outside[axis, :left] - newest[axis]) ** 2 for axis in range(3))
        numpy.minimum(nearest[:left], squared, out=nearest[:left])
        taken = int(nearest[:left].argmin())
        if nearest[taken] > limit:  # an edge this long is taken only once a group is complete
            sizes.append(0)
        sizes[-1] += 1
        longest, newest = max(longest, float(nearest[taken])), tuple(outside[:, taken])
        outside[:, taken], nearest[taken] = outside[:, left - 1], nearest[left - 1]
    return sizes, math.sqrt(longest)


def _groups_by_links(placements: Sequence[Placement], medium: Medium) -> list[int]:
    """Return the sizes of the groups that the medium's links connect, ignoring their direction."""
    parents = {placement.node: placement.node for placement in placements}

    def root(node: int) -> int:
        while parents[node] != node:
            parents[node] = parents[parents[node]]
            node = parents[node]
        return node

    for source, destination, ratio in medium.links:
        if ratio and source in parents and destination in parents:
            parents[root(source)] = root(destination)
    return list(Counter(map(root, list(parents))).values())
