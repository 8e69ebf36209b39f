// The inspector panel, which shows the selected mote's details and a form to move or remove it.

import { $, setFacts, setText } from "./dom.js";
import { count, metres, name, number, percent } from "./format.js";

// Attach the inspector's handlers, and return a function that updates it for a scene.
export function bindInspector(page) {
  const { steering } = page;
  let listedCount = null;
  let filledPlace = null;

  $("mote").addEventListener("change", ({ target }) =>
    page.select(target.value ? Number(target.value) : null),
  );
  $("remove").addEventListener("click", () => {
    steering.remove(page.selected);
    $("mote").focus(); // the form that has the focus is about to be hidden
  });
  $("editor").addEventListener("submit", (event) => {
    event.preventDefault();
    steering.previewMove(page.selected, [$("x").valueAsNumber, $("y").valueAsNumber]);
    steering.move(page.selected);
  });

  return (scene) => {
    const { motes, selected } = scene.view;
    if (listedCount !== motes.length) {
      $("mote").replaceChildren(
        new Option("none selected", ""),
        ...motes.map((mote) => new Option(name(mote), mote.id)),
      );
      listedCount = motes.length;
    }
    if ($("mote").value !== String(page.selected ?? "")) $("mote").value = page.selected ?? "";

    const mote = scene.motes.get(page.selected);
    setText($("hint"), mote ? "" : hint(page));
    setFacts($("details"), mote ? facts(mote, selected?.id === mote.id ? selected : null, scene.moment.selected) : []);
    $("editor").hidden = !(mote?.present && steering.allowed);
    // Do not overwrite what the user is typing, even while a mobility trace moves the mote.
    const place = mote && `${mote.id} ${mote.x} ${mote.y}`;
    if (mote && place !== filledPlace && !$("editor").contains(document.activeElement)) {
      [$("x").value, $("y").value] = [metres(mote.x), metres(mote.y)];
      filledPlace = place;
    }
  };
}

function hint({ selected, steering }) {
  if (selected !== null) return "It has not joined yet.";
  return steering.allowed
    ? "Click a mote to inspect it, and drag it to move it. Click an empty place to add one."
    : "Click a mote to inspect it.";
}

// Return the rows to show for a mote. `details` is null, and `found` is of another mote, until the server has
// sent them.
function facts(mote, details, found) {
  const latest = details?.latest;
  const known = (text) => (details ? text() : "–");
  return [
    ["State", mote.state + (mote.head ? ", cluster head" : "")],
    ["Algorithm", known(() => latest.algorithm)],
    ["Position", `${[mote.x, mote.y, ...(mote.z ? [mote.z] : [])].map(metres).join(", ")} m`],
    ["Energy", known(() => `${number(details.energy_mj)} mJ`)],
    ...(mote.charge == null ? [] : [["Charge left", percent(mote.charge), true]]),
    ...(found?.id === mote.id ? found.facts.map((fact) => [...fact, true]) : []),
    ["Process", known(() => [latest.pid ?? "–", latest.host].filter(Boolean).join(" on ")), true],
    ["Whole run", known(() => totals(latest)), true],
  ];
}

function totals({ evaluations, energy }) {
  const radio = `radio on ${number(100 * energy.duty_cycle, 2)}%`;
  return `${count(evaluations)} evaluations, ${number(energy.power_mw, 3)} mW, ${radio}`;
}
