// A scene is the swarm at one moment, worked out from a view. A live run and a replay use the same code.
// The run's answer is not worked out here: the server sends it for several moments of each view.

const PRESENT = new Set(["running", "done", "stopped"]);
const GOLDEN_ANGLE = Math.PI * (3 - Math.sqrt(5));
const MAX_RING_MOTES = 24; // a larger crowd is drawn as a spiral, not a ring

// Return the last row at or before this time.
const rowAt = (rows, time, key = 0) => rows.findLast((row) => row[key] <= time);

// Return the value of [time, value] rows at this time, interpolated between them.
function valueAt(rows, time) {
  const after = rows.findIndex((row) => row[0] > time);
  if (after <= 0) return rows.at(after)[1];
  const [[from, low], [to, high]] = rows.slice(after - 1, after + 1);
  return low + ((high - low) * (time - from)) / (to - from);
}

// Return the scene at a time within the view. `moved(id)` gives the position of a mote that the user has
// moved, for as long as the record does not show the move.
export function sceneAt(view, time, moved) {
  const motes = new Map();
  const moment = rowAt(view.moments, time, "time") ?? view.moments[0];
  const holders = new Set(moment.holders);
  for (const { id, label, sink, head, places, adoptions, energy } of view.motes) {
    const place = rowAt(places, time);
    if (!place) continue;
    const state = moment.stopped && place[1] === "running" ? "stopped" : place[1];
    const z = place[4];
    const [x, y] = moved(id) ?? place.slice(2);
    const present = PRESENT.has(state);
    const [share = null, found = null] = moment.marks[id] ?? [];
    const usedMj = valueAt(energy, time);
    const fullMj = sink ? null : view.run.battery_mj;
    motes.set(id, {
      id,
      label,
      sink,
      head,
      state,
      present,
      x,
      y,
      z,
      share,
      found,
      hasBest: holders.has(id),
      adoptions,
      usedMj,
      charge: fullMj ? Math.max(0, 1 - usedMj / fullMj) : null,
    });
  }
  const all = [...motes.values()];
  const [left, bottom, right, top] = view.run.extent;
  // `reach` is a typical distance in metres, which sizes the map and the crowds where nothing else does.
  const reach = view.run.range ?? (Math.max(right - left, top - bottom) / 4 || 50);
  return { view, time, moment, motes, all, reach, crowds: spread(all, reach) };
}

// Set each mote's `shown`, the position at which it is drawn. Motes that share a point are spread around it.
// Return the centre, radius and size of each such crowd.
function spread(motes, reach) {
  const groups = new Map();
  for (const mote of motes) {
    mote.shown = [mote.x, mote.y];
    const key = String(mote.shown);
    if (!groups.has(key)) groups.set(key, []);
    groups.get(key).push(mote);
  }
  const crowds = [...groups.values()].filter((group) => group.length > 1);
  return crowds.map((crowd) => {
    const radius = 0.3 * reach * Math.sqrt(crowd.length / motes.length);
    crowd.forEach((mote, i) => {
      const [angle, out] =
        crowd.length <= MAX_RING_MOTES
          ? [(2 * Math.PI * i) / crowd.length, radius]
          : [GOLDEN_ANGLE * i, radius * Math.sqrt((i + 0.5) / crowd.length)];
      mote.shown = [mote.x + out * Math.sin(angle), mote.y + out * Math.cos(angle)];
    });
    return { x: crowd[0].x, y: crowd[0].y, radius, size: crowd.length };
  });
}
