// Draws what passes between motes: links, frames, collisions and adoptions.
//
// A frame lasts milliseconds, so each is drawn out for long enough to be seen, but never for so many
// periods that a fast run would be a blur.

import { theme } from "./colours.js";
import { along, arrowhead, circle, cross, fill, line, stroke } from "./shapes.js";

const FRAME = { realS: 0.3, periods: 0.6 };
const ADOPTION = { realS: 0.8, periods: 2 };
const MOST_DOTS = 3000;

// From 0 to 1 while something that began at a given time is drawn.
function ageing({ realS, periods }, { scene, pace }) {
  const span = Math.min(realS * pace, periods * scene.view.run.period);
  return (began) => (scene.time - began) / span;
}

// A pair's two directions as one line. Kept with the view, which is drawn many times.
function pairs(view) {
  if (view.pairs) return view.pairs;
  const found = new Map();
  const senders = new Set(view.links.map(([sender]) => sender));
  const sinks = new Set(view.motes.filter((mote) => mote.sink).map((mote) => mote.id));
  for (const [from, to, share] of view.links) {
    const back = found.get(`${to} ${from}`);
    if (back) Object.assign(back, { share: (back.share + share) / 2, oneWay: false });
    else found.set(`${from} ${to}`, { from, to, share, oneWay: !view.cut && (senders.has(to) || sinks.has(to)) });
  }
  return (view.pairs = [...found.values()]);
}

export function drawLinks(pen, { scene, camera, selected, radius }) {
  const strength = Math.min(1, Math.max(0.25, 5 / (pairs(scene.view).length / scene.all.length)));
  for (const { from, to, share, oneWay } of pairs(scene.view)) {
    const [a, b] = [scene.motes.get(from), scene.motes.get(to)];
    if (!a?.present || !b?.present || !(camera.sees(a.point, 2000) || camera.sees(b.point, 2000))) continue;
    const own = from === selected || to === selected;
    const colour = own ? theme.selected : theme.link;
    const alpha = own ? 0.35 + 0.5 * share : strength * (0.14 + 0.4 * share);
    stroke(pen, colour, 1, alpha, () => line(pen, a.point, b.point));
    if (oneWay) {
      const tip = along(a.point, b.point, 1, radius + 4);
      fill(pen, colour, Math.min(1, 2 * alpha), () => arrowhead(pen, a.point, tip, 3 + radius / 2));
    }
  }
}

function* inFlight(stage) {
  const age = ageing(FRAME, stage);
  for (const [start, from, delivered, collided, lost] of stage.scene.view.frames) {
    const share = age(start);
    const sender = share >= 0 && share < 1 && stage.scene.motes.get(from);
    if (sender) yield { share, sender, delivered, collided, lost };
  }
}

export function drawFrames(pen, stage) {
  const { scene, radius } = stage;
  const size = Math.max(0.8, radius / 6);
  let dots = 0;
  for (const { share, sender, delivered, collided, lost } of inFlight(stage)) {
    stroke(pen, theme.frame, 1, 0.55 * (1 - share), () => circle(pen, sender.point, radius * (1.1 + 1.1 * share)));
    Object.assign(pen, { fillStyle: theme.frame, globalAlpha: radius < 7 ? 0.5 : 0.85 });
    // A lost frame gives out half-way.
    for (const id of [...delivered, ...collided, ...(share < 0.5 ? lost : [])]) {
      const receiver = scene.motes.get(id);
      if (!receiver || dots++ > MOST_DOTS) continue;
      const [x, y] = along(sender.point, receiver.point, share, radius);
      pen.fillRect(x - size, y - size, 2 * size, 2 * size);
    }
  }
}

export function drawCollisions(pen, stage) {
  const { scene, radius } = stage;
  let marks = 0;
  for (const { share, sender, collided } of inFlight(stage)) {
    for (const id of collided) {
      const receiver = scene.motes.get(id);
      if (!receiver || marks++ > MOST_DOTS) continue;
      const at = along(sender.point, receiver.point, 1, 1.6 * radius + 2);
      const alpha = (radius < 7 ? 0.7 : 1) * (1 - 0.6 * share);
      stroke(pen, theme.collision, radius < 7 ? 1 : 2, alpha, () => cross(pen, at, 0.5 + radius / 4));
    }
  }
}

export function drawAdoptions(pen, stage) {
  const { scene, radius } = stage;
  const age = ageing(ADOPTION, stage);
  for (const mote of scene.all) {
    const [time, , , from] = mote.adoptions.findLast((row) => row[0] <= scene.time) ?? [];
    const [share, source] = [age(time), scene.motes.get(from)];
    if (!source || share >= 1) continue;
    const alpha = Math.min(1, 1.6 * (1 - share));
    const head = 3 + radius * 0.6;
    const tail = along(source.point, mote.point, 0, radius + 1);
    const tip = along(source.point, mote.point, Math.min(1, 0.3 + 3 * share), radius + 1);
    stroke(pen, theme.adoption, radius < 7 ? 1 : 2, alpha, () => line(pen, tail, tip));
    fill(pen, theme.adoption, alpha, () => arrowhead(pen, source.point, tip, head));
  }
}
