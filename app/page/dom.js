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

export const pair = (...plots) => element("div", { className: "pair" }, ...plots);

// A card whose content is drawn again for each choice in its heading.
export function choiceCard(title, note, { label, names, first = 0 }, draw) {
  const select = element("select", { ariaLabel: label }, names.map((name, index) => element("option", { selected: index === first }, name)));
  const holder = element("div");
  const redraw = () => {
    release(holder);
    holder.replaceChildren(...[draw(select.selectedIndex)].flat().filter(Boolean));
  };
  select.addEventListener("change", redraw);
  redraw();
  const section = card(title, note, holder);
  if (names.length > 1) section.querySelector(".heading").append(select);
  return section;
}

export function release(container) {
  container.querySelectorAll(".plot").forEach((node) => Plotly.purge(node));
}

export function table(label, header, rows, footer) {
  const line = (tag, cells) => element("tr", {}, cells.map((cell) => element(tag, {}, cell)));
  const head = element("thead", {}, line("th", header));
  const body = element("tbody", {}, rows.map((cells) => line("td", cells)));
  const foot = footer ? element("tfoot", {}, line("td", footer)) : null;
  const region = { className: "scroll", tabIndex: 0, role: "region", ariaLabel: label };
  return element("div", region, element("table", {}, head, body, foot));
}
