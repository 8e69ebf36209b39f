// The page's text readouts: the run's answer, state and totals, the colour legend, and the error banner.

import { shade } from "./colours.js";
import { $, create, setChildren, setFacts, setText } from "./dom.js";
import { count } from "./format.js";

// Paint the legend's colour ramp, and return a function that updates the readouts for a scene.
export function bindReadouts(page) {
  const pen = $("ramp").getContext("2d");
  for (let x = 0; x < pen.canvas.width; x++) {
    pen.fillStyle = shade(x / (pen.canvas.width - 1));
    pen.fillRect(x, 0, 1, 1);
  }
  $("colouring").addEventListener("change", ({ target }) => {
    page.colouring = target.value;
    page.redraw();
  });
  return (scene) => {
    showRun(scene.view.run, page.feed.offline);
    showSwarm(scene);
    showAnswer(scene);
  };
}

// Show loading progress and errors in the banner. This works before there is any scene.
export function showBanner({ view, loading, refusal, offline }) {
  const run = view?.run;
  const lines = [];
  if (loading !== null) lines.push(`Reading the record: ${Math.floor(100 * loading)}%`);
  if (refusal) lines.push(refusal);
  if (run?.state === "failed") lines.push(`The run failed: ${run.ending}`);
  if (run?.resume) lines.push(`To carry on: ${run.resume}`);
  if (offline)
    lines.push(
      `The dashboard has ended or is out of reach. To open this run again:\n${run?.reopen ?? "dowsn dashboard DIR"}`,
    );
  setText($("banner"), lines.join("\n"));
  $("banner").hidden = !lines.length;
}

// Return the CSS class and the text that describe the run's state.
function stateOf({ state, live, ending }, offline) {
  if (state === "finished") return [state, `Finished: ${ending}`];
  if (state !== "running") return [state, state === "failed" ? "Failed" : "Interrupted"];
  if (offline) return ["failed", "Disconnected"];
  if (!live) return ["paused", "Starting"];
  if (live.waiting_for) return ["paused", `Waiting for ${count(live.waiting_for)} more to connect`];
  return live.paused ? ["paused", "Paused"] : [state, "Running"];
}

function showRun(run, offline) {
  const problem = run.objective ?? run.problem ?? "an objective";
  setText(
    $("title"),
    [problem, run.maximize && "maximized", `dimension ${run.dim}`, run.algorithm, `seed ${run.seed}`]
      .filter(Boolean)
      .join(" · "),
  );
  $("title").title = run.folder;
  if (document.title !== `${problem} · DOWSN`) document.title = `${problem} · DOWSN`;
  const [kind, words] = stateOf(run, offline);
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

function headline() {
  const row = create("div");
  row.append(create("dt"), create("dd", "value"), create("dd", "note"));
  return row;
}

function showAnswer({ moment, time, view: { run } }) {
  setChildren($("figures"), moment.headlines, headline, ({ children }, { key, label, text, note }) => {
    [label, text, note].forEach((each, i) => setText(children[i], each));
    children[1].id = key;
  });
  setFacts($("point"), moment.point ? [moment.point] : []);
  const heading = time < run.end ? "Warning, at the end" : "Warning";
  const warnings = run.warnings.map((warning) => `${heading}: ${warning}.`);
  setChildren($("warnings"), warnings, () => create("p"));
  const departures = run.departures.filter(([at]) => at <= time).map(([, text]) => text);
  setChildren($("departures"), departures, () => create("li"));
  $("departed").hidden = !departures.length;
  $("adopts").hidden = !run.adopts;
  setText($("by-answer"), moment.colouring.title);
}

function showSwarm({ all, colours, crowds, moment, view }) {
  const tally = (test) => all.filter(test).length;
  const [holders, stopped] = [moment.holders.length, tally((mote) => mote.state === "stopped")];
  $("held").hidden = $("holds").hidden = !holders;
  setText($("holders"), `${count(holders)} of ${count(tally((mote) => mote.present))}`);
  setText($("activity"), stopped ? "Stopped" : "Running");
  setText($("running"), `${count(stopped || tally((mote) => mote.state === "running"))} of ${count(all.length)}`);
  $("greys").hidden = !all.some((mote) => mote.present && colours.share(mote) == null);
  setText($("grey"), `grey: ${colours.grey}`);
  ["best", "middle", "worst"].forEach((place, i) => setText($(`tick-${place}`), colours.ticks[i]));
  $("heads").hidden = !all.some((mote) => mote.head);
  $("by-charge").disabled = !view.run.battery_mj;
  const crowded = crowds.reduce((sum, crowd) => sum + crowd.size, 0);
  const remarks = [
    crowded &&
      `${count(crowded)} motes share ${crowds.length > 1 ? "points" : "one point"}, and are drawn spread out.`,
    (view.sampled || view.cut) && "Only a sample of the traffic is drawn.",
  ];
  setText($("remarks"), remarks.filter(Boolean).join(" "));
}
