// What a mote's colour can stand for. Each colouring takes a scene, and returns the legend's three labels,
// what grey stands for, and `share(mote)`: the mote's place on the colour scale from 0 (best) to 1 (worst),
// or null if it has none.

import { number, percent } from "./format.js";

export const COLOURINGS = {
  answer: ({ moment }) => ({ ...moment.colouring, share: (mote) => mote.share }),

  // The scale runs from the least that a mote has used to the most, since they often differ little.
  energy({ all }) {
    const used = all.filter((mote) => mote.present).map((mote) => mote.usedMj);
    const least = used.reduce((low, value) => Math.min(low, value), Infinity);
    const most = used.reduce((high, value) => Math.max(high, value), 0);
    return {
      share: (mote) => (mote.usedMj - least) / (most - least || 1),
      ticks: [least, (least + most) / 2, most].map((value) => (used.length ? `${number(value)} mJ` : "")),
    };
  },

  charge: () => ({
    share: (mote) => (mote.charge == null ? null : 1 - mote.charge),
    ticks: ["full", percent(0.5), "empty"],
    grey: "no battery",
  }),
};
