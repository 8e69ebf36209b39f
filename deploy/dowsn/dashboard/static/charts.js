// The convergence and energy charts. Each marks the playhead, and a click on one seeks to that time.

import { onThemeChange, theme } from "./colours.js";
import { $, create } from "./dom.js";
import { number } from "./format.js";

const HEIGHT_PX = 140;
const CURVE_COLOURS = ["best", "frame", "selected", "good", "adoption"];
const LINEAR = { to: (value) => value, from: (value) => value, isLogarithmic: false };

// Return a logarithmic scale if the values span many powers of ten, and otherwise a linear one. Unlike
// uPlot's own logarithmic scale, this one handles zero, both signs and 1e300.
function scaleFor(rows) {
  const values = rows.flat().filter(Boolean);
  const sizes = values.map(Math.abs);
  const [least, most] = [Math.min(...sizes), Math.max(...sizes)];
  const wide = most / least > 50 && values.every((value) => value > 0);
  if (!values.length || !(wide || most > 1e9 || most < 1e-6)) return LINEAR;
  const floor = Math.floor(Math.log10(least)) - 1;
  return {
    to: (value) => value && Math.sign(value) * (Math.log10(Math.abs(value)) - floor),
    from: (value) => value && Math.sign(value) * 10 ** (Math.abs(value) + floor),
    isLogarithmic: true,
  };
}

// A uPlot line chart over time, with one series for each entry of `colours`, which names a colour of the theme.
class Chart {
  #colours;
  #plot;
  #scale = LINEAR;
  #now = {}; // each curve's value at the playhead, which seldom falls on one of the chart's points
  #playhead = Object.assign(document.createElement("div"), { className: "playhead" });

  constructor(element, colours, seek, digits = 6) {
    this.#colours = colours;
    const shown = (value, digits) => number(value === null ? null : this.#scale.from(value), digits);
    const axis = {
      stroke: () => theme.muted,
      font: "10px system-ui, sans-serif",
      grid: { stroke: () => theme.line, width: 1 },
      ticks: { show: false },
      gap: 3,
    };
    const wholeSteps = [1, 2, 5, 10, 20, 50, 100, 200, 500];
    const anySteps = Array.from({ length: 24 }, (_, i) =>
      [1, 2, 5].map((step) => step * 10 ** (i - 12)),
    ).flat();
    const options = {
      width: element.clientWidth,
      height: HEIGHT_PX,
      pxAlign: 0,
      padding: [6, 20, 0, 0],
      legend: { markers: { stroke: (_, series) => `var(--${Object.values(colours)[series - 1]})` } },
      cursor: { y: false, drag: { x: false, y: false }, points: { show: false } },
      scales: { x: { time: false, range: (_, __, end) => [0, end || 1] } },
      axes: [
        { ...axis, size: 18, space: 60, values: (_, times) => times.map((time) => `${number(time, 6)} s`) },
        {
          ...axis,
          size: 50,
          space: 22,
          incrs: () => (this.#scale.isLogarithmic ? wholeSteps : anySteps),
          values: (_, values) => values.map((value) => shown(value, 5)),
        },
      ],
      series: [
        {},
        ...Object.entries(colours).map(([label, colour]) => ({
          label,
          stroke: () => theme[colour],
          pxAlign: 0,
          width: 1.5,
          points: { show: false },
          value: (plot, value) => (plot.cursor.left < 0 ? number(this.#now[label], digits) : shown(value, digits)),
        })),
      ],
    };
    const plot = (this.#plot = new uPlot(options, [[], ...Object.keys(colours).map(() => [])], element));
    onThemeChange(() => plot.redraw(false));
    plot.over.append(this.#playhead);
    plot.over.addEventListener(
      "pointerup",
      (event) => event.button || seek(plot.posToVal(event.offsetX, "x")),
    );
    new ResizeObserver(() => plot.setSize({ width: element.clientWidth, height: HEIGHT_PX })).observe(
      element,
    );
  }

  set(times, curves, chooseScale = () => LINEAR) {
    const rows = Object.keys(this.#colours).map((label) => curves[label]);
    this.#scale = chooseScale(rows);
    this.#plot.setData([times, ...rows.map((row) => row.map((value) => this.#scale.to(value)))]);
  }

  // Move the playhead's line to this time, and show these values in the legend unless the pointer is over the
  // chart.
  mark(time, values) {
    this.#now = values;
    this.#playhead.style.left = `${100 * (Math.min(1, time / this.#plot.data[0].at(-1)) || 0)}%`;
    if (this.#plot.cursor.left < 0) this.#plot.setLegend({ idx: 0 });
  }
}

// Return the value of each curve at this time, interpolated between its evenly spaced points.
function between(times, curves, time) {
  const place = (Math.min(1, time / times.at(-1)) || 0) * (times.length - 1);
  const [low, high] = [Math.floor(place), Math.ceil(place)];
  const at = (row) => row[low] + (row[high] - row[low]) * (place - low);
  return Object.fromEntries(Object.entries(curves).map(([name, row]) => [name, at(row)]));
}

// Create the charts, and return a function that updates them for a scene.
export function bindCharts(page) {
  const seek = (time) => page.seek(time);
  const states = { total: "text", cpu: "good", rx: "frame", tx: "adoption", lpm: "link" };
  const energy = new Chart($("energy"), states, seek, 3);
  let [charts, labels, drawn] = [[], null, null];

  // The run's formulation says which charts there are.
  function addChart({ label, values }) {
    const element = $("convergence").appendChild(create("div", "chart"));
    element.setAttribute("role", "group");
    element.setAttribute("aria-label", `Chart of ${label.toLowerCase()} over time`);
    const colours = Object.keys(values).map((name, i) => [name, CURVE_COLOURS[i % CURVE_COLOURS.length]]);
    return new Chart(element, Object.fromEntries(colours), seek);
  }

  return ({ time, moment }) => {
    const { curves } = page.feed;
    if (!curves) return;
    if (curves !== drawn) {
      if (labels !== (labels = String(curves.charts.map(({ label }) => label)))) {
        $("convergence").replaceChildren();
        charts = curves.charts.map(addChart);
      }
      charts.forEach((chart, i) => chart.set(curves.times, curves.charts[i].values, scaleFor));
      energy.set(curves.times, curves.energy);
      drawn = curves;
    }
    charts.forEach((chart, i) => chart.mark(time, moment.charts[i] ?? {}));
    energy.mark(time, between(curves.times, curves.energy, time));
  };
}
