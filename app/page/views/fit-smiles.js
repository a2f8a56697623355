// A fit's smiles beside the quotes, and a map of its misses.
import { choiceCard, pair } from "../common/dom.js";
import { term } from "../common/format.js";
import { colour, heatMap, plot } from "../common/plots.js";

// One card for each kind of option that was quoted.
export function smileCards(quotes) {
  const kinds = [...Map.groupBy(quotes, ({ kind }) => kind)];
  return kinds.map(([kind, own]) => fitCard(kind, own, kinds.length > 1));
}

// A residual with the names of its place in the cube. None of them is a user's text.
export function placed(residual, request) {
  const type = String(request?.quotes?.[residual.index]?.type).trim().toLowerCase();
  const kind = ["cap", "caplet"].includes(type) ? type : "swaption";
  const { expiry, maturity, strike, forward } = residual;
  const [start, length] = [term(residual.fixing_time), term(maturity - expiry)];
  const names = { swaption: `${start} into ${length}`, caplet: start, cap: `${expiry > 1.1 ? `${start} ` : ""}to ${term(maturity)}` };
  const offset = Math.round((strike - forward) * 1e4);
  return { ...residual, kind, start, length, smile: names[kind], offset, level: Number((strike * 100).toFixed(3)) };
}

const distinct = (items, keyOf) => [...new Set(items.map(keyOf))];

// Strikes are offsets or levels: whichever makes fewer columns is how they were quoted.
function strikeAxis(quotes) {
  const byOffset = distinct(quotes, (quote) => quote.offset).length <= distinct(quotes, (quote) => quote.level).length;
  return byOffset
    ? { title: "strike less forward, bp", at: (quote) => quote.offset, name: ({ offset }) => (offset ? `${offset > 0 ? "+" : ""}${offset}` : "ATM") }
    : { title: "strike, %", at: (quote) => quote.level, name: ({ level }) => `${level}%` };
}

function fitCard(kind, unsorted, isOneOfSeveral) {
  const quotes = unsorted.toSorted((a, b) => a.fixing_time - b.fixing_time || a.maturity - b.maturity);
  const hasSmiles = distinct(quotes, (quote) => quote.smile).length < quotes.length;
  let across = strikeAxis(quotes);
  let down = { title: kind, name: (quote) => quote.smile };
  if (kind === "swaption" && !hasSmiles) {
    across = { title: "length of the swap, years", at: ({ expiry, maturity }) => maturity - expiry, name: (quote) => quote.length };
    down = { title: "exercise", name: (quote) => quote.start };
  }
  // A cube's smiles would hide one another, so they are shown one exercise at a time.
  const isCube = kind === "swaption" && hasSmiles && distinct(quotes, down.name).length > 6;
  const slices = [...Map.groupBy(quotes, (quote) => (isCube ? `exercise in ${quote.start}` : ""))];
  const choice = { label: "Smiles to show", names: slices.map(([name]) => name) };
  const title = `Fitted against quoted${isOneOfSeveral ? `: ${kind}s` : ""}`;
  return choiceCard(title, "Circles are the quotes, and lines the fitted model.", choice, (index) =>
    pair(smilesPlot(slices[index][1], down, across), errorsPlot(quotes, down, across)),
  );
}

function smilesPlot(quotes, down, across) {
  const groups = [...Map.groupBy(quotes, down.name)];
  const traces = groups.flatMap(([name, unsorted], index) => {
    const members = unsorted.toSorted((a, b) => across.at(a) - across.at(b));
    const [x, color] = [members.map(across.at), colour(index, groups.length)];
    const quoted = members.map(({ quoted_normal_vol: vol }) => (vol == null ? null : vol * 1e4));
    const fitted = members.map(({ normal_vol_error: error }, i) => (error == null ? null : quoted[i] + error * 1e4));
    return [
      { name, x, y: fitted, mode: "lines+markers", line: { color }, marker: { size: 3 } },
      { name: `${name}, quoted`, x, y: quoted, mode: "markers", marker: { color, size: 9, symbol: "circle-open" }, showlegend: false },
    ];
  });
  return plot(traces, { title: "Volatilities", x: across.title, y: "normal volatility, bp", legendBelow: true });
}

function errorsPlot(quotes, down, across) {
  const rows = distinct(quotes, down.name);
  const columns = distinct(quotes.toSorted((a, b) => across.at(a) - across.at(b)), across.name);
  const cells = rows.map(() => columns.map(() => null));
  // Where two quotes share a cell, the worse is written last.
  for (const quote of quotes.toSorted((a, b) => Math.abs(a.normal_vol_error) - Math.abs(b.normal_vol_error))) {
    if (quote.normal_vol_error == null) continue;
    cells[rows.indexOf(down.name(quote))][columns.indexOf(across.name(quote))] = quote.normal_vol_error * 1e4;
  }
  return heatMap(rows, columns, cells, { title: "Fitted less quoted, bp", x: across.title, y: down.title });
}
