// The moment that the page shows: it follows the record's end, plays, or stands.

// The record grows in steps. Trailing it by this much real time makes the picture flow.
const LAG_S = 0.6;
const AHEAD_S = 1.5;

export class Playhead {
  time = null; // null is the end, wherever that is
  mode = "follow";
  rate = 1;
  jumps = 0; // tells a view that was asked for before the last jump

  seek(time) {
    this.time = time;
    if (this.mode === "follow") this.mode = "stand";
    this.jumps++;
  }

  follow() {
    this.time = null;
    this.mode = "follow";
    this.jumps++;
  }

  toggle(run) {
    if (this.mode === "play") {
      this.mode = "stand";
      return;
    }
    if (this.mode === "follow" || this.time >= run.end) this.seek(0);
    this.mode = "play";
  }

  // The stretch of the run that is needed next.
  wanted() {
    return { at: this.time, ahead: { follow: null, play: this.rate * AHEAD_S, stand: 0 }[this.mode] };
  }

  // Seconds of the run in a real second, or what that would be if it went on.
  pace(run) {
    return this.mode === "follow" && run.live ? (run.live.speed ?? Infinity) : this.rate;
  }

  // It never runs past what the view holds, so a slow link makes it wait.
  advance(view, realS) {
    const { run } = view;
    this.time ??= view.at;
    if (this.mode === "stand" || this.time < view.at || this.time > view.until) return;
    const chase = Math.max((view.until - this.time) / LAG_S, (run.live?.speed ?? 1) / 2);
    this.time = Math.min(view.until, this.time + realS * (this.mode === "play" ? this.rate : chase));
    if (this.mode === "play" && this.time >= run.end) this.mode = "follow";
  }
}
