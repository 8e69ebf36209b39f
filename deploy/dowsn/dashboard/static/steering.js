// Commands to the run. A change shows at once, and the record takes over when the playhead reaches it.

import { Refusal, post } from "./api.js";
import { notify } from "./dom.js";
import { metres } from "./format.js";

const tidy = (place) => place.map((value) => Math.round(value * 1000) / 1000);

export class Steering {
  #page;
  #moves = new Map(); // by id: {place, from}, where `from` is the time at which the record has it
  #joins = new Set();
  #lastMove = Promise.resolve();

  constructor(page) {
    this.#page = page;
  }

  get live() {
    return this.#page.feed.gone ? null : (this.#page.feed.view?.run.live ?? null);
  }

  // The past cannot be changed.
  get allowed() {
    return this.live !== null && this.#page.playhead.mode === "follow";
  }

  movedTo(id) {
    const move = this.#moves.get(id);
    if (move && (this.#isShown(move) || !this.allowed)) this.#moves.delete(id);
    return this.#moves.get(id)?.place;
  }

  joining() {
    for (const join of this.#joins) if (this.#isShown(join) || !this.allowed) this.#joins.delete(join);
    return [...this.#joins].map((join) => join.place);
  }

  // Without a place, the broker finds one beside a running mote.
  async add(place) {
    if (!this.#may()) return;
    const join = { place, from: Infinity };
    if (place) this.#joins.add(join);
    notify("starting a mote…");
    const reply = await this.#send({
      name: "add",
      at: place && tidy(place),
      algorithm: this.#page.algorithm,
    });
    join.from = reply?.time ?? -Infinity;
    if (!reply) return;
    this.#page.select(reply.added[0]);
    notify(`mote ${reply.added[0]} has joined`);
  }

  // Shows a mote somewhere else, until `move` asks for that or `putBack` drops it.
  hold(id, place) {
    this.#moves.set(id, { place: tidy(place), from: Infinity });
    this.#page.redraw();
  }

  putBack(id) {
    this.#moves.delete(id);
    this.#page.redraw();
  }

  move(id) {
    const move = this.#moves.get(id);
    if (!move || !this.#may()) return;
    const at = [...move.place, this.#page.scene.motes.get(id).z];
    // One after another, or an earlier move might overtake a later one.
    this.#lastMove = this.#lastMove.then(async () => {
      const reply = await this.#send({ name: "move", mote: id, at });
      move.from = reply?.time ?? -Infinity;
      if (reply) notify(`mote ${id} is at ${move.place.map(metres).join(", ")}`);
    });
  }

  async remove(id) {
    if (!this.#may() || !(await this.#send({ name: "remove", mote: id }))) return;
    notify(this.live?.paused ? `mote ${id} leaves when the run goes on` : `mote ${id} is removed`);
  }

  togglePause() {
    return this.live.paused ? this.setSpeed(this.live.speed ?? "max") : this.#send({ name: "pause" });
  }

  setSpeed(speed) {
    return this.#send({ name: "speed", speed });
  }

  stop() {
    return this.#send({ name: "stop" });
  }

  #isShown({ from }) {
    return this.#page.playhead.time >= from;
  }

  #may() {
    if (this.allowed) return true;
    const why = this.live ? "this is the past: press Live to change the swarm" : "the run is not going";
    notify(why, { refusal: true });
    return false;
  }

  async #send(command) {
    try {
      return await post(command);
    } catch (error) {
      notify(error instanceof Refusal ? error.message : "the dashboard does not answer", { refusal: true });
      return null;
    } finally {
      this.#page.feed.hurry();
    }
  }
}
