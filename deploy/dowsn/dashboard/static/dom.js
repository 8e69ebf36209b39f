// Writing to the page. Everything goes in as text, since names, labels and errors come from users.

export const $ = (id) => document.getElementById(id);

// Unchanged text is left alone, so that it can be selected and is not read out again.
export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

// Each fact is [name, value, whether it takes a whole row].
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

let fading;

export function notify(text, { refusal = false } = {}) {
  setText($("notice"), text[0].toUpperCase() + text.slice(1));
  $("notice").classList.toggle("refusal", refusal);
  clearTimeout(fading);
  fading = setTimeout(() => setText($("notice"), ""), refusal ? 10000 : 4000);
}
