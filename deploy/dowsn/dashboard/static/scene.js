// The swarm at one moment, worked out from a view. Live and replay differ only in the moment.

const PRESENT = new Set(["running", "done"]);
const GOLDEN_ANGLE = Math.PI * (3 - Math.sqrt(5));
const RING_MOST = 24;

const inForce = (rows, time) => rows.findLast((row) => row[0] <= time);

// `moved` gives the place of a mote that the user has moved, until the record shows it.
export function sceneAt(view, time, moved) {
  const motes = new Map();
  for (const { id, label, sink, places, improvements, adoptions } of view.motes) {
    const place = inForce(places, time);
    if (!place) continue;
    const [found, adopted] = [inForce(improvements, time), inForce(adoptions, time)];
    const [since, fitness, evaluations, source] =
      (adopted && !(found?.[1] < adopted[1]) ? adopted : found) ?? [];
    const [, state, , , z] = place;
    const [x, y] = moved(id) ?? place.slice(2);
    const present = PRESENT.has(state);
    motes.set(id, {
      id,
      label,
      sink,
      state,
      present,
      x,
      y,
      z,
      since,
      fitness,
      evaluations,
      source,
      adoptions,
    });
  }
  const all = [...motes.values()];
  const solved = all.filter((mote) => mote.fitness != null);
  const best = solved.reduce((low, mote) => Math.min(low, mote.fitness), Infinity);
  for (const mote of all) mote.holds = mote.present && mote.fitness === best;
  const ranked = rank(solved.filter((mote) => mote.present));
  const [left, bottom, right, top] = view.run.extent;
  const reach = view.run.range ?? (Math.max(right - left, top - bottom) / 4 || 50);
  return { view, time, motes, all, best, ranked, reach, crowds: spread(all, reach) };
}

// Colour goes by rank, which suits any objective: negative, or spanning a hundred powers of ten.
function rank(motes) {
  const values = [...new Set(motes.map((mote) => mote.fitness))].sort((a, b) => a - b);
  const shares = new Map(values.map((value, i) => [value, i / (values.length - 1 || 1)]));
  for (const mote of motes) mote.rank = shares.get(mote.fitness);
  return values;
}

// Gives each mote the place where it is drawn. Those that share a point are set around it.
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
        crowd.length <= RING_MOST
          ? [(2 * Math.PI * i) / crowd.length, radius]
          : [GOLDEN_ANGLE * i, radius * Math.sqrt((i + 0.5) / crowd.length)];
      mote.shown = [mote.x + out * Math.sin(angle), mote.y + out * Math.cos(angle)];
    });
    return { x: crowd[0].x, y: crowd[0].y, radius, size: crowd.length };
  });
}
