// What the page says in words and figures: the run's state, the legend, and what has gone wrong.

import { shade } from "./colours.js";
import { $, setFacts, setText } from "./dom.js";
import { count, number } from "./format.js";

export function bindReadouts(page) {
  const pen = $("ramp").getContext("2d");
  for (let x = 0; x < pen.canvas.width; x++) {
    pen.fillStyle = shade(x / (pen.canvas.width - 1));
    pen.fillRect(x, 0, 1, 1);
  }
  return (scene) => {
    showRun(scene.view.run, page.feed.gone);
    showSwarm(scene);
  };
}

// Also before there is a scene.
export function showBanner({ view, loading, fault, gone }) {
  const run = view?.run;
  const lines = [];
  if (loading !== null) lines.push(`Reading the record: ${Math.floor(100 * loading)}%`);
  if (fault) lines.push(fault);
  if (run?.state === "failed") lines.push(`The run failed: ${run.ending}`);
  if (gone)
    lines.push(
      `The dashboard has ended or is out of reach. To open this run again:\ndowsn dashboard ${run?.folder ?? "DIR"}`,
    );
  setText($("banner"), lines.join("\n"));
  $("banner").hidden = !lines.length;
}

function stateOf({ state, live, ending }, gone) {
  if (state === "finished") return [state, `Finished: ${ending}`];
  if (state !== "running") return [state, state === "failed" ? "Failed" : "Interrupted"];
  if (gone) return ["failed", "Disconnected"];
  if (!live) return ["paused", "Starting"];
  if (live.waiting_for) return ["paused", `Waiting for ${count(live.waiting_for)} more to connect`];
  return live.paused ? ["paused", "Paused"] : [state, "Running"];
}

function showRun(run, gone) {
  const problem = run.objective ?? run.problem ?? "an objective";
  setText(
    $("title"),
    [problem, `dimension ${run.dim}`, run.algorithm, `seed ${run.seed}`].filter(Boolean).join(" · "),
  );
  $("title").title = run.folder;
  if (document.title !== `${problem} · DOWSN`) document.title = `${problem} · DOWSN`;
  const [kind, words] = stateOf(run, gone);
  $("state").className = kind;
  setText($("state"), words);
  const { sent, dropped_busy: dropped, delivered, collided, lost, overflowed } = run.radio;
  const counts = {
    Sent: sent,
    "Dropped, busy": dropped,
    Delivered: delivered,
    Collided: collided,
    Lost: lost,
    Overflowed: overflowed,
  };
  setFacts(
    $("radio"),
    Object.entries(counts).map(([name, value]) => [name, count(value)]),
  );
}

function showSwarm({ all, best, ranked, crowds, view }) {
  const tally = (test) => count(all.filter(test).length);
  setText($("best"), number(best, 6));
  setText($("holders"), `${tally((mote) => mote.holds)} of ${tally((mote) => mote.present)}`);
  setText($("running"), `${tally((mote) => mote.state === "running")} of ${count(all.length)}`);
  setText($("tick-best"), ranked.length ? `best ${number(ranked[0])}` : "");
  setText($("tick-middle"), ranked.length > 2 ? number(ranked[Math.floor(ranked.length / 2)]) : "");
  setText($("tick-worst"), ranked.length > 1 ? `worst ${number(ranked.at(-1))}` : "");
  const crowded = crowds.reduce((sum, crowd) => sum + crowd.size, 0);
  const remarks = [
    crowded &&
      `${count(crowded)} motes share ${crowds.length > 1 ? "points" : "one point"}, and are drawn spread out.`,
    (view.sampled || view.cut) && "Only a sample of the traffic is drawn.",
  ];
  setText($("remarks"), remarks.filter(Boolean).join(" "));
}
