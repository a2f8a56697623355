// The parts that all replies share: headline figures, and warnings.
import { card, element } from "../common/dom.js";
import { counted, dotted } from "../common/format.js";
import { cellContent } from "../common/table.js";

const MOST_WARNINGS = 200;

export const tile = ([name, cell, text]) =>
  element("div", { className: "tile" }, element("dt", {}, name), element("dd", {}, element("b", {}, cellContent(cell)), element("small", {}, text)));

export const tiles = (entries) => element("dl", { className: "tiles" }, entries.filter(Boolean).map(tile));

// `whereIs` names the place of a field in the request.
export function warnings(list, whereIs = dotted) {
  if (!list.length) return null;
  // A book's trades often share a warning, which is then said once.
  const groups = [...Map.groupBy(list, ({ message }) => message)];
  const item = ([message, own]) => {
    const places = own.map(({ loc }) => loc && whereIs(loc.slice(1))).filter(Boolean);
    return element("li", {}, places.length > 0 && element("b", {}, `${places.join("; ")}: `), message);
  };
  const cut = groups.length > MOST_WARNINGS && `The first ${MOST_WARNINGS} are shown.`;
  const section = card(counted(groups.length, "warning"), cut, element("ul", { tabIndex: 0 }, groups.slice(0, MOST_WARNINGS).map(item)));
  section.classList.add("warnings");
  return section;
}
