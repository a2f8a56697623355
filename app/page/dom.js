// Builds elements. Text always goes in as text, never as markup.

export const byId = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children.flat().filter((child) => child != null));
  return node;
}

export function card(title, note, ...children) {
  const heading = element("div", { className: "heading" }, element("h2", {}, title));
  const text = note ? element("p", { className: "note" }, note) : null;
  return element("section", { className: "card" }, heading, text, ...children);
}

export function table(label, header, rows) {
  const line = (tag, cells) => element("tr", {}, cells.map((cell) => element(tag, {}, cell)));
  const head = element("thead", {}, line("th", header));
  const body = element("tbody", {}, rows.map((cells) => line("td", cells)));
  const region = { className: "scroll", tabIndex: 0, role: "region", ariaLabel: label };
  return element("div", region, element("table", {}, head, body));
}
