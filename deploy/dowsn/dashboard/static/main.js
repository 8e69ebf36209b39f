// The page's state, and the loop that draws it.

import { Camera } from "./camera.js";
import { bindCharts } from "./charts.js";
import { COLOURINGS } from "./colourings.js";
import { onThemeChange } from "./colours.js";
import { bindControls } from "./controls.js";
import { $ } from "./dom.js";
import { Feed } from "./feed.js";
import { bindInspector } from "./inspector.js";
import { bindKeys } from "./keys.js";
import { drawMap } from "./map.js";
import { Playhead } from "./playhead.js";
import { bindPointer } from "./pointer.js";
import { bindReadouts, showBanner } from "./readouts.js";
import { sceneAt } from "./scene.js";
import { Steering } from "./steering.js";

// The browser may share its cores with the swarm, so the page draws at most every FRAME_MS, and waits
// REST_PER_WORK times as long as the last drawing took.
const FRAME_MS = 30;
const REST_PER_WORK = 3;

class Page {
  camera = new Camera();
  playhead = new Playhead();
  feed = new Feed(this);
  steering = new Steering(this);
  layers = new Set(["links", "frames", "collisions", "adoptions"]);
  colouring = "answer"; // a key of COLOURINGS
  scene = null;
  selected = null;
  hovered = null;
  keyboard = false; // whether the map is being controlled from the keyboard
  algorithm = null; // the algorithm that added motes get, or null for the run's own
  stale = true; // whether the page must be drawn again even if the time has not changed

  redraw() {
    this.stale = true;
  }

  select(id) {
    this.selected = id;
    const mote = this.scene?.motes.get(id);
    if (mote && id !== this.hovered) this.camera.reveal(mote.shown);
    this.#changed();
  }

  seek(time) {
    if (this.feed.offline || !this.feed.view) return;
    this.playhead.seek(Math.max(0, Math.min(time, this.feed.view.run.end)));
    this.#changed();
  }

  togglePlay() {
    if (this.feed.offline || !this.feed.view) return;
    this.playhead.toggle(this.feed.view.run);
    this.#changed();
  }

  #changed() {
    this.redraw();
    this.feed.pollNow();
  }
}

export const page = new Page();
const canvas = $("map");
const panels = [bindControls, bindReadouts, bindInspector, bindCharts].map((bind) => bind(page));
bindPointer(canvas, page);
bindKeys(canvas, page);
onThemeChange(() => page.redraw());
new ResizeObserver(() => {
  Object.assign(page.camera, { width: canvas.clientWidth, height: canvas.clientHeight });
  page.redraw();
}).observe(canvas);

// Advance the playhead by `realS` seconds of real time, and draw the page if anything has changed.
function draw(realS) {
  const { playhead, feed, steering } = page;
  const { view } = feed;
  if (page.stale) showBanner(feed);
  if (!view) return;
  // After a jump in time, the old view stays on screen until the one for the new time arrives.
  if (view.jumps === playhead.jumps || feed.offline) playhead.advance(view, realS);
  const time = Math.max(view.at, Math.min(playhead.time ?? view.until, view.until));
  if (!page.stale && time === page.scene?.time) return;
  page.stale = false;
  page.scene = sceneAt(view, time, (id) => steering.movedTo(id));
  page.scene.colours = COLOURINGS[page.colouring](page.scene);
  page.camera.fitTo(page.scene);
  drawMap(canvas, page);
  for (const show of panels) show(page.scene);
}

let [last, due] = [0, 0];

function loop(now) {
  requestAnimationFrame(loop);
  if (now < due) return;
  const began = performance.now();
  draw(Math.min(now - last, 1000) / 1000);
  last = now;
  due = now + Math.max(FRAME_MS, REST_PER_WORK * (performance.now() - began));
}

requestAnimationFrame(loop);
page.feed.run();
