// Helpers that write to the page. They insert only text, since names, labels and errors come from users.

export const $ = (id) => document.getElementById(id);

// Set an element's text only if it differs, so that a selection survives and a screen reader does not repeat
// it.
export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

// Fill a <dl> with facts, each given as [name, value, whether it takes a whole row].
export function setFacts(list, facts) {
  while (list.children.length > 2 * facts.length) list.lastChild.remove();
  while (list.children.length < 2 * facts.length) {
    list.append(document.createElement("dt"), document.createElement("dd"));
  }
  facts.forEach(([name, value, wide = false], i) => {
    setText(list.children[2 * i], name);
    setText(list.children[2 * i + 1], value);
    list.children[2 * i + 1].classList.toggle("wide", wide);
  });
}

// Give an element one child for each item. `make` creates a child, and `fill` writes an item into it.
export function setChildren(parent, items, make, fill = setText) {
  while (parent.children.length > items.length) parent.lastChild.remove();
  while (parent.children.length < items.length) parent.append(make());
  items.forEach((item, i) => fill(parent.children[i], item));
}

export const create = (tag, className = "") => Object.assign(document.createElement(tag), { className });

let clearTimer;

// Show a message for a few seconds. A refusal is styled as an error and stays longer.
export function notify(text, { refusal = false } = {}) {
  setText($("notice"), text[0].toUpperCase() + text.slice(1));
  $("notice").classList.toggle("refusal", refusal);
  clearTimeout(clearTimer);
  clearTimer = setTimeout(() => setText($("notice"), ""), refusal ? 10000 : 4000);
}
