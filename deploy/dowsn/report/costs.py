"""The figures of what each mote used: energy by state, radio time and memory."""

from collections import Counter
from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from dowsn.report import style
from dowsn.report.history import RunHistory
from dowsn.report.page import FigureSpec
from dowsn.report.style import BLUE, GREEN, GREY, ORANGE, SKY, VERMILION, Floats
from dowsn.result.motes import Node
from dowsn_broker.radio.energy import StateTimes
from dowsn_broker.radio.hardware import Hardware
from dowsn_node.protocol import SINK

STATES = {"CPU": BLUE, "low-power mode": SKY, "transmit": VERMILION, "receive": ORANGE}
_MAX_SEPARATE_BARS = 60  # with more motes than this, the bars are drawn as one filled outline


def power_mw(hardware: Hardware) -> Floats:
    """Return the hardware's power in each of the four states."""
    return np.array([hardware.energy_mj(**{state: 1_000_000}) for state in StateTimes._fields])


def energy(history: RunHistory) -> FigureSpec:
    """Return the figure of a run's energy by state, for each mote and over time."""
    caption = "Energy by state: each mote's total, and the mean over the motes as time went on."
    if any(node.algorithm == SINK for node in history.result.nodes):
        caption += " The mean leaves out the sink."
    return FigureSpec("energy", caption, partial(_draw_energy, history))


def duty_cycle(history: RunHistory) -> FigureSpec:
    """Return the figure of each mote's radio duty cycle."""
    caption = "Each mote's duty cycle: the share of its lifetime with the radio on."
    return FigureSpec("duty-cycle", caption, partial(_draw_duty_cycle, history))


def memory(history: RunHistory) -> FigureSpec:
    """Return the figure of each mote's memory: its algorithm's vectors, and the process that emulates it."""
    nodes = history.result.nodes
    caption = "Each mote's memory: the vectors that its algorithm would need on a real mote"
    if any(sizes := _own_process_mib(nodes)):
        caption += ", and the process that emulates it."
        if not all(sizes):
            caption += " A process that was shared or never measured has no bar."
    else:
        shared_mib = max(node.memory.process_bytes or 0 for node in nodes) / 2**20
        caption += f". The motes shared one process of {shared_mib:.1f} MiB." if shared_mib else "."
    return FigureSpec("memory", caption, partial(_draw_memory, history))


def _own_process_mib(nodes: Sequence[Node]) -> list[float]:
    """Return the size of each mote's process in MiB, or 0 if it was shared or never measured."""
    processes = [(node.host, node.pid) for node in nodes]
    counts = Counter(processes)
    return [
        (node.memory.process_bytes or 0) / 2**20 if counts[process] == 1 else 0.0
        for node, process in zip(nodes, processes, strict=True)
    ]


def _draw_bars(
    axes: Axes, ids: list[int], layers: dict[str, tuple[ArrayLike, str]], max_labels: int = 16
) -> None:
    """Draw a stacked bar for each mote. `layers` maps each layer's label to its values and colour."""
    floor, places = np.zeros(len(ids)), np.arange(len(ids))
    for label, (values, colour) in layers.items():
        top = floor + np.asarray(values, float)
        if len(ids) <= _MAX_SEPARATE_BARS:
            axes.bar(places, top - floor, 0.72, floor, color=colour, label=label)
        else:
            edges = np.arange(len(ids) + 1) - 0.5
            axes.stairs(top, edges, baseline=floor, fill=True, color=colour, label=label, rasterized=True)
        floor = top
    style.label_motes(axes.xaxis, ids, max_labels)
    margin = 0.6 + max(0, 4 - len(ids)) / 2
    axes.set(xlabel="Mote", xlim=(-margin, len(ids) - 1 + margin), ylim=(0, 1.05 * floor.max() or 1))


def _state_seconds(nodes: Sequence[Node]) -> Floats:
    """Return the seconds spent in each energy state, indexed by mote and state."""
    return np.array([[n.energy.cpu_s, n.energy.lpm_s, n.energy.tx_s, n.energy.rx_s] for n in nodes])


def _layers(values: Floats) -> dict[str, tuple[ArrayLike, str]]:
    """Turn an array indexed by mote and state into the layers that `_draw_bars` takes."""
    return {state: (layer, STATES[state]) for state, layer in zip(STATES, values.T, strict=True)}


def _draw_energy(history: RunHistory) -> Figure:
    nodes, edges_s = history.result.nodes, history.traffic.edges_s
    figure = style.blank(2.7)
    left, right = figure.subplots(1, 2)
    _draw_bars(left, history.ids, _layers(_state_seconds(nodes) * power_mw(history.hardware)))
    left.set_ylabel("Energy (mJ)")
    spent_us = history.spent_us[[node.algorithm != SINK for node in nodes]]
    mean_mj = spent_us.sum(axis=0) / max(len(spent_us), 1) / 1e6 * power_mw(history.hardware)
    right.stackplot(edges_s, mean_mj.T, colors=list(STATES.values()), linewidth=0)
    right.set(xlabel="Time (s)", ylabel="Mean energy so far (mJ)", xlim=(0, edges_s[-1]), ylim=(0, None))
    style.legend(figure, style.entries(left))
    return figure


def _draw_duty_cycle(history: RunHistory) -> Figure:
    seconds = _state_seconds(history.result.nodes)
    layers = _layers(100 * seconds / np.maximum(seconds.sum(axis=1, keepdims=True), 1e-6))
    figure = style.blank(2.1)
    axes = figure.subplots()
    _draw_bars(axes, history.ids, {state: layers[state] for state in ("transmit", "receive")}, max_labels=30)
    axes.set_ylabel("Duty cycle (%)")
    style.legend(figure, style.entries(axes))
    return figure


def _draw_memory(history: RunHistory) -> Figure:
    nodes = history.result.nodes
    sizes = {"Algorithm's vectors (bytes)": ([float(node.memory.slot_bytes) for node in nodes], GREEN)}
    if any(own_mib := _own_process_mib(nodes)):
        sizes["Emulating process (MiB)"] = own_mib, GREY
    figure = style.blank(2.1)
    for axes, label in zip(figure.subplots(1, len(sizes), squeeze=False)[0], sizes, strict=True):
        _draw_bars(axes, history.ids, {label: sizes[label]})
        axes.set_ylabel(label)
    return figure
