// Asks for one thing at a time, and the less often the slower the answers: nothing can pile up.

import { Refusal, get } from "./api.js";

const BUSY_MS = 250;
const IDLE_MS = 1000;
const CURVES_MS = 450;

export class Feed {
  view = null;
  curves = null;
  loading = null; // the share of a long record that the server has read
  fault = null;
  gone = false;

  #page;
  #ending = null; // the view of a run's end, which outlasts the server
  #curvesKey = null;
  #curvesDue = 0;
  #hurried = false;
  #wake = () => {};

  constructor(page) {
    this.#page = page;
  }

  hurry() {
    this.#hurried = true;
    this.#wake();
  }

  async run() {
    for (;;) {
      const began = performance.now();
      this.#hurried = false;
      await this.#attempt();
      this.#page.redraw();
      if (this.#hurried || this.loading !== null) continue;
      const took = performance.now() - began;
      const rest = this.#isBusy() ? Math.max(BUSY_MS - took, took) : IDLE_MS;
      await new Promise((resolve) => {
        this.#wake = resolve;
        setTimeout(resolve, Math.min(rest, IDLE_MS));
      });
    }
  }

  #isBusy() {
    const { mode } = this.#page.playhead;
    const moving = mode === "play" || (mode === "follow" && this.view?.run.state === "running");
    return moving && !this.gone && !document.hidden;
  }

  async #attempt() {
    try {
      await this.#fetch();
      this.fault = null;
      this.gone = false;
    } catch (error) {
      this.loading = null;
      this.fault = error instanceof Refusal ? error.message : null;
      this.gone = !(error instanceof Refusal);
      if (this.gone && this.#ending && this.view !== this.#ending) {
        this.view = this.#ending;
        this.#page.playhead.follow();
      }
    }
  }

  async #fetch() {
    const { playhead, selected } = this.#page;
    if (document.hidden && playhead.mode === "follow") playhead.follow(); // nothing advances it meanwhile
    const { jumps } = playhead;
    const view = await get("view", { ...playhead.wanted(), mote: selected });
    this.loading = view.loading ?? null;
    if (this.loading !== null) return;
    view.jumps = jumps;
    this.view = view;
    this.#page.redraw();

    const { state, end } = view.run;
    const key = `${state} ${selected}`;
    if (state === "running") this.#ending = null;
    else this.#ending ??= await get("view", { mote: selected });
    if (key !== this.#curvesKey || (end !== this.curves.end && performance.now() > this.#curvesDue)) {
      const began = performance.now();
      const curves = await get("curves", { mote: selected });
      if (!curves.times) return;
      this.curves = curves;
      this.#curvesKey = key;
      this.#curvesDue = began + Math.max(CURVES_MS, 4 * (performance.now() - began));
    }
  }
}
