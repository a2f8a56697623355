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
  const item = ({ loc, message }) => {
    const place = loc && whereIs(loc.slice(1));
    return element("li", {}, place && element("b", {}, `${place}: `), message);
  };
  const cut = list.length > MOST_WARNINGS && `The first ${MOST_WARNINGS} are shown.`;
  const section = card(counted(list.length, "warning"), cut, element("ul", { tabIndex: 0 }, list.slice(0, MOST_WARNINGS).map(item)));
  section.classList.add("warnings");
  return section;
}
