// Builds elements. Text always goes in as text, never as markup.

export const byId = (id) => document.getElementById(id);

const present = (children) => children.flat(Infinity).filter((child) => child != null && child !== false && child !== "");

export function element(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...present(children));
  return node;
}

// Replaces what a node holds. Plotly keeps a plot's memory until it is told to let go.
export function fill(node, ...children) {
  node.querySelectorAll(".js-plotly-plot").forEach((plot) => Plotly.purge(plot));
  node.replaceChildren(...present(children));
}

export const note = (text) => (text ? element("p", { className: "note" }, text) : null);

export const button = (text, onclick, className = "quiet") => element("button", { type: "button", className, onclick }, text);

// `choices` has the words for each value.
export const select = (choices, properties = {}) =>
  element("select", properties, Object.entries(choices).map(([value, words]) => element("option", { value }, words)));

export const pair = (...halves) => element("div", { className: "pair" }, halves);

export const fold = (title, ...children) => element("details", { className: "fold" }, element("summary", {}, title), children);

export function card(title, text, ...children) {
  const heading = element("div", { className: "heading" }, element("h2", {}, title));
  return element("section", { className: "card", ariaLabel: title }, heading, note(text), children);
}

// A card whose content is drawn again for each choice in its heading.
export function choiceCard(title, text, { label, names, first = 0 }, draw) {
  const choice = select(names, { ariaLabel: label });
  const holder = element("div", { className: "stack" });
  choice.selectedIndex = first;
  choice.onchange = () => fill(holder, draw(choice.selectedIndex));
  choice.onchange();
  const section = card(title, text, holder);
  if (names.length > 1) section.querySelector(".heading").append(choice);
  return section;
}
