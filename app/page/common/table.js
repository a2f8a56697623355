// A table that can be downloaded. A cell is text, null, or a figure from cells.js.
import { element } from "./dom.js";
import { downloadButtons } from "./download.js";

const MOST_ROWS = 1000;
const LONGEST_UNWRAPPED = 24;
const sheets = new WeakMap();

const isFigure = (cell) => typeof cell?.value === "number";

// `room` is the width for the error, in characters, which keeps a column's figures in line.
export function cellContent(cell, room = 0) {
  const error = element("small", {}, cell?.errorText && ` ± ${cell.errorText}`);
  if (room) error.style.width = `${room + 2.5}ch`;
  return element("span", { className: cell?.tone ?? "" }, cell?.text ?? cell ?? "–", (room > 0 || cell?.errorText) && error);
}

// `barsOf` is the column whose figures are also drawn as bars, and `text` a footnote.
export function table(name, headings, rows, { total, barsOf, text } = {}) {
  const shown = rows.slice(0, MOST_ROWS);
  const columns = headings.map((_, column) => [...shown, total || []].map((cells) => cells[column]));
  const classes = columns.map((cells) => (cells.some(isFigure) ? "figure" : ""));
  const rooms = columns.map((cells) => Math.max(...cells.map((cell) => cell?.errorText?.length ?? 0)));
  const reach = Math.max(...shown.map((cells) => Math.abs(cells[barsOf]?.value ?? 0)));
  const line = (tag, cells) =>
    element(
      "tr",
      {},
      cells.map((cell, column) => element(tag, { className: cell?.length > LONGEST_UNWRAPPED ? `${classes[column]} wraps` : classes[column] }, cellContent(cell, rooms[column]))),
      barsOf != null && element("td", { className: "bar", ariaHidden: true }, tag === "td" && reach > 0 && bar(cells[barsOf].value / reach)),
    );
  const head = element("thead", {}, line("th", headings));
  const body = element("tbody", {}, shown.map((cells) => line("td", cells)));
  const foot = total && element("tfoot", {}, line("td", total));
  const region = element("div", { className: "scroll", tabIndex: 0, role: "group", ariaLabel: name }, element("table", { ariaLabel: name }, head, body, foot));
  const sheet = () => asSheet(name, headings, total ? [...rows, total] : rows);
  const cut = rows.length > MOST_ROWS && `The first ${MOST_ROWS} of ${rows.length} rows. A download has them all.`;
  const node = element("div", { className: "table" }, region, downloadButtons(name, ["csv", "xlsx"], () => [sheet()], cut || text));
  sheets.set(node, sheet);
  return node;
}

export const sheetsIn = (container) => [...container.querySelectorAll(".table")].map((node) => sheets.get(node)());

// `share` runs from -1 to 1, and zero is in the middle.
function bar(share) {
  const node = element("i", { className: share < 0 ? "loss" : "gain" });
  Object.assign(node.style, { width: `${50 * Math.abs(share)}%`, marginLeft: `${50 + 50 * Math.min(share, 0)}%` });
  return node;
}

// Figures go with all their digits, and their standard errors in columns of their own.
function asSheet(name, headings, rows) {
  const hasErrors = headings.map((_, column) => rows.some((cells) => cells[column]?.error != null));
  const plain = (cell) => (typeof cell === "string" ? cell || null : (cell?.value ?? null));
  return {
    name,
    headings: headings.flatMap((heading, column) => (hasErrors[column] ? [heading, `${heading}: standard error`] : [heading])),
    rows: rows.map((cells) => cells.flatMap((cell, column) => (hasErrors[column] ? [plain(cell), cell?.error ?? null] : [plain(cell)]))),
  };
}
