// Draws the map: the background and grid, then the traffic, and the motes on top.

import { inkOn, shade, theme } from "./colours.js";
import { name, number, roundDown, status } from "./format.js";
import { circle, diamond, fill, line, plus, stroke, write } from "./shapes.js";
import { drawAdoptions, drawCollisions, drawFrames, drawLinks } from "./traffic.js";

const LAYERS = { links: drawLinks, frames: drawFrames, adoptions: drawAdoptions, collisions: drawCollisions };
const LABEL_LETTERS = 26;
// With more motes in sight than these limits, the captions under them would overlap.
const MAX_CAPTIONS = 60;
const MAX_LABELS = 30;

export function drawMap(canvas, page) {
  const { scene, camera, selected, layers, steering } = page;
  const [width, height] = [camera.width, camera.height].map((side) => Math.round(side * devicePixelRatio));
  if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
  const pen = canvas.getContext("2d", { alpha: false });
  pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
  fill(pen, theme.map, 1, () => pen.rect(0, 0, camera.width, camera.height));

  for (const mote of scene.all) mote.point = camera.toScreen(mote.shown);
  const { run } = scene.view;
  const stage = { scene, camera, selected, radius: camera.moteRadius, pace: page.playhead.pace(run) };
  drawGrid(pen, camera);
  drawRange(pen, stage);
  const over = run.state !== "running" && scene.time >= run.end; // then only the links are drawn
  for (const [layer, draw] of Object.entries(LAYERS)) {
    if (layers.has(layer) && (layer === "links" || !over)) draw(pen, stage);
  }
  const seen = scene.all.filter((mote) => camera.sees(mote.point, 30));
  for (const mote of seen) drawMote(pen, mote, stage, seen.length);
  for (const place of steering.joining()) {
    stroke(pen, theme.text, 1.5, 0.9, () => circle(pen, camera.toScreen(place), stage.radius), [3, 3]);
  }
  if (page.keyboard && steering.allowed) {
    stroke(pen, theme.text, 1.5, 0.9, () => plus(pen, [camera.width / 2, camera.height / 2], 9));
  }
  if (scene.motes.has(page.hovered)) drawTooltip(pen, scene.motes.get(page.hovered), stage);
}

function drawGrid(pen, camera) {
  const step = roundDown(170 / camera.scale);
  const [left, top] = camera.toWorld([0, 0]);
  const marks = (first, pixels, direction) =>
    Array.from(
      { length: Math.ceil(pixels / camera.scale / step) + 1 },
      (_, i) => (first + direction * i) * step,
    );
  for (const x of marks(Math.ceil(left / step), camera.width, 1)) {
    const at = Math.round(camera.toScreen([x, 0])[0]) + 0.5;
    stroke(pen, theme.line, 1, 0.3, () => line(pen, [at, 0], [at, camera.height]));
    write(pen, `${number(x, 9)} m`, [at + 4, camera.height - 9], theme.link, "left", "10px");
  }
  for (const y of marks(Math.floor(top / step), camera.height, -1)) {
    const at = Math.round(camera.toScreen([0, y])[1]) + 0.5;
    stroke(pen, theme.line, 1, 0.3, () => line(pen, [0, at], [camera.width, at]));
    if (at < camera.height - 20) write(pen, `${number(y, 9)} m`, [5, at - 8], theme.link, "left", "10px");
  }
}

// Draw the radio range around the selected mote.
function drawRange(pen, { scene, camera, selected }) {
  const mote = scene.motes.get(selected);
  const pixels = scene.view.run.range * camera.scale;
  if (!mote?.present || !pixels || pixels > 1e4) return;
  const trace = () => circle(pen, camera.toScreen([mote.x, mote.y]), pixels);
  fill(pen, theme.selected, 0.035, trace);
  stroke(pen, theme.selected, 1, 0.4, trace, [5, 5]);
}

// Draw a mote in its colour, with its id and a ring if it holds the answer.
function drawMote(pen, mote, { scene, selected, radius }, inSight) {
  const [x, y] = mote.point;
  const outline = (size) => () => {
    if (mote.sink) pen.rect(x - size, y - size, 2 * size, 2 * size);
    else if (mote.head) diamond(pen, mote.point, 1.4 * size);
    else circle(pen, mote.point, size);
  };
  const share = scene.colours.share(mote);
  if (mote.present) {
    fill(pen, share == null ? theme.line : shade(share), 1, outline(radius));
    stroke(pen, theme.rim, 1, 1, outline(radius));
    if (mote.hasBest) stroke(pen, theme.text, radius < 7 ? 1.5 : 2, 1, outline(radius * 1.15 + 1.5));
  } else {
    stroke(pen, mote.state === "removed" ? theme.muted : theme.collision, 1, 0.8, outline(radius), [3, 2]);
  }
  if (mote.id === selected) stroke(pen, theme.selected, 2, 1, outline(radius * 1.15 + 5.5));
  const id = String(mote.id);
  const fits = radius >= 4 + 2.6 * String(scene.all.at(-1).id).length; // judged by the last id
  if (fits) {
    const colour = !mote.present ? theme.muted : share == null ? theme.text : inkOn(share);
    write(pen, id, [x, y + 0.5], colour, "center", `bold ${radius > 11 ? 11 : 9}px`);
  }
  const label = inSight <= MAX_LABELS && mote.label?.slice(0, LABEL_LETTERS);
  const caption = [fits ? null : id, label, mote.present && mote.state !== "stopped" ? null : mote.state];
  if (inSight <= MAX_CAPTIONS)
    write(pen, caption.filter(Boolean).join(" "), [x, y + (mote.head ? 1.5 : 1) * radius + 13], theme.muted);
}

// Draw the tooltip of the mote under the pointer.
function drawTooltip(pen, mote, { scene, camera, radius }) {
  const text = `${mote.head ? "Cluster head" : "Mote"} ${name(mote).slice(0, 60)}: ${status(mote, scene)}`;
  write(pen, "", [0, 0], theme.text, "left", "12px"); // sets the font that is measured
  const width = pen.measureText(text).width + 16;
  const left = Math.max(4, Math.min(camera.width - width - 4, mote.point[0] - width / 2));
  const top = mote.point[1] + (mote.point[1] > radius + 40 ? -radius - 34 : radius + 10);
  fill(pen, theme.line, 0.95, () => pen.roundRect(left, top, width, 24, 5));
  write(pen, text, [left + 8, top + 12], theme.text, "left", "12px");
}
