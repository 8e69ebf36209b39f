"""The figure of a run's batteries: how many motes are alive, and how much charge they have left."""

from functools import partial

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from dowsn.report import style
from dowsn.report.history import RunHistory
from dowsn.report.page import FigureSpec
from dowsn.report.style import BLUE, GREEN
from dowsn.support.console import time_unit


def figure_spec(history: RunHistory) -> FigureSpec:
    """Return the figure of the motes alive and their charge over time, for a run that has batteries."""
    caption = (
        "Motes alive, and the charge left in their batteries: the mean over all motes, in a band from the "
        "emptiest to the fullest. A mote that was removed or lost no longer counts as alive."
    )
    return FigureSpec("batteries", caption, partial(_draw, history))


def _draw(history: RunHistory) -> Figure:
    nodes, edges_s = history.result.nodes, history.traffic.edges_s
    batteries = {place: node.battery for place, node in enumerate(nodes) if node.battery}
    unit, unit_s = time_unit(edges_s[-1])
    figure = style.blank(2.4)
    left, right = figure.subplots(1, 2, sharex=True)

    ids = [nodes[place].id for place in batteries]
    changes = sorted(
        [(history.joined_s[node], 1) for node in ids]
        + [(history.left_s[node], -1) for node in ids if node in history.left_s]
    )
    times_s, steps = np.array([*changes, (edges_s[-1], 0)]).T
    alive = steps.cumsum()
    is_last = np.append(np.diff(times_s) > 0, True)  # of the changes at one time
    left.step(times_s[is_last] / unit_s, alive[is_last], where="post", color=BLUE, clip_on=False)
    left.set(xlabel=f"Time ({unit})", ylabel="Motes alive", ylim=(0, 1.05 * alive.max()))
    left.yaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))

    hardware, full_mah = history.hardware, max(battery.capacity_mah for battery in batteries.values())
    used_mah = hardware.energy_mj(*history.spent_us[list(batteries)].transpose(2, 0, 1)) / hardware.mj_per_mah
    left_mah, times = np.maximum(full_mah - used_mah, 0), edges_s / unit_s
    right.fill_between(times, left_mah.min(axis=0), left_mah.max(axis=0), color=GREEN, alpha=0.2, linewidth=0)
    right.plot(times, left_mah.mean(axis=0), color=GREEN)
    right.set(
        xlabel=f"Time ({unit})", ylabel="Charge left (mAh)", xlim=(0, times[-1]), ylim=(0, 1.05 * full_mah)
    )
    return figure
