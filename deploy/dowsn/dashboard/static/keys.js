// Keyboard control of the map. The keys work only while the map has the focus.

import { notify } from "./dom.js";
import { name, roundDown, status } from "./format.js";

const ARROWS = { arrowleft: [-1, 0], arrowright: [1, 0], arrowup: [0, 1], arrowdown: [0, -1] };
const STEP_PX = 30;
const SETTLE_MS = 250; // arrow presses closer together than this are sent as one move

export function bindKeys(canvas, page) {
  const { camera, steering } = page;
  const moveTimers = new Map();

  // Select the next mote (by = 1) or the previous one (by = -1).
  function selectNext(by) {
    const { all } = page.scene;
    const index = all.findIndex((mote) => mote.id === page.selected);
    const mote = all.at(index < 0 ? Math.min(by, 0) : (index + by) % all.length);
    if (!mote) return;
    page.select(mote.id);
    notify(`mote ${name(mote)}: ${status(mote, page.scene)}`);
  }

  // Move the selected mote by one step, or pan the map if no mote can be moved or `mapOnly` is set.
  function arrow([right, up], mapOnly) {
    const mote = page.scene.motes.get(page.selected);
    if (mapOnly || !mote?.present || !steering.allowed) return camera.pan(-right * STEP_PX, up * STEP_PX);
    const stride = roundDown(STEP_PX / camera.scale);
    const [x, y] = steering.movedTo(mote.id) ?? mote.shown;
    const place = [x + right * stride, y + up * stride];
    camera.fitting = false;
    camera.reveal(place);
    steering.previewMove(mote.id, place);
    clearTimeout(moveTimers.get(mote.id));
    moveTimers.set(
      mote.id,
      setTimeout(() => steering.move(mote.id), SETTLE_MS),
    );
  }

  const remove = () => (page.selected === null ? notify("N selects a mote") : steering.remove(page.selected));
  const once = {
    a: () => steering.add([camera.x, camera.y]),
    delete: remove,
    backspace: remove,
    " ": () => (steering.allowed ? steering.togglePause() : page.togglePlay()),
  };
  const repeating = {
    n: () => selectNext(1),
    p: () => selectNext(-1),
    escape: () => page.select(null),
    "+": () => camera.zoom(1.25),
    "=": () => camera.zoom(1.25),
    "-": () => camera.zoom(0.8),
    0: () => (camera.fitting = true),
  };

  canvas.addEventListener("keydown", (event) => {
    const key = event.key.toLowerCase();
    if (event.ctrlKey || event.metaKey || event.altKey || !page.scene) return;
    if (key in ARROWS) arrow(ARROWS[key], event.shiftKey);
    else if (key in repeating) repeating[key]();
    else if (!(key in once)) return;
    else if (!event.repeat) once[key]();
    event.preventDefault();
    showCross(true);
  });

  // Show or hide the cross at the map's centre, which marks where the A key adds a mote.
  function showCross(shown) {
    page.keyboard = shown;
    page.redraw();
  }
  canvas.addEventListener("focus", () => showCross(canvas.matches(":focus-visible")));
  canvas.addEventListener("blur", () => showCross(false));
}
