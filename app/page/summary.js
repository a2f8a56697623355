// The parts that both kinds of reply share.
import { card, element } from "./dom.js";
import { dotted } from "./format.js";

const MOST_WARNINGS = 200;

export function tiles(entries) {
  const tile = ([name, figure, note]) =>
    element("div", { className: "tile" }, element("dt", {}, name), element("dd", {}, element("b", {}, figure), element("small", {}, note)));
  return element("dl", { className: "tiles" }, entries.map(tile));
}

// `whereIs` names the place of a field in the request.
export function warnings(list, whereIs = dotted) {
  if (!list.length) return null;
  const items = list
    .slice(0, MOST_WARNINGS)
    .map(({ loc, message }) => element("li", {}, loc ? element("code", {}, `${whereIs(loc.slice(1))} `) : null, message));
  const cut = list.length > MOST_WARNINGS ? `The first ${MOST_WARNINGS} are shown.` : null;
  const section = card(`${list.length} warning${list.length > 1 ? "s" : ""}`, cut, element("ul", { tabIndex: 0 }, items));
  section.classList.add("warnings");
  return section;
}
