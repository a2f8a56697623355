// Plotly reads markup in its labels, so whatever a user wrote goes through `asText` first.
import { element } from "./dom.js";

const RAMP = ["#0d3b66", "#1d6fb8", "#2aa7c9", "#2a9d6f", "#8ab52d", "#e0b100", "#ee7f22", "#d1412e", "#8e3b86"];
const DISTINCT = ["#1d6fb8", "#ee7f22", "#2a9d6f", "#8e3b86", "#d1412e"];
const DIVERGING = [[0, "#4f93cf"], [0.5, "#ffffff"], [1, "#e5705f"]];
const MOST_TICKS = 20;

export const colour = (index, count) =>
  count <= DISTINCT.length ? DISTINCT[index] : RAMP[Math.round((index * (RAMP.length - 1)) / (count - 1))];

const asText = (label) => String(label).replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
const clipped = (label) => (label.length > 18 ? `${label.slice(0, 17)}…` : label);

// Plotly is some megabytes, so the page opens without it.
let loading;
export const loadPlotly = () =>
  (loading ??= new Promise((onload) => document.head.append(element("script", { src: "static/plotly.min.js", onload }))));

// Plotly needs the element's size, which it has only while it is on show.
function drawWhenShown(node, draw) {
  let drawnAt = 0;
  const observer = new ResizeObserver(async () => {
    await loadPlotly();
    if (!node.isConnected) return observer.disconnect();
    if (node.clientWidth && node.clientWidth !== drawnAt) draw((drawnAt = node.clientWidth));
  });
  observer.observe(node);
}

export function plot(traces, { title, x, y, xaxis, yaxis, height, legendBelow }) {
  const node = element("div", { className: "plot", role: "img", ariaLabel: `${title}: ${y} against ${x}` });
  if (height) node.style.height = `${height}px`;
  const axis = (text) => ({ title: { text, standoff: 8, font: { size: 11 } }, automargin: true, gridcolor: "#edf0f4", exponentformat: "e" });
  const layout = (width) => ({
    width,
    height: node.clientHeight,
    title: { text: title, font: { size: 12, weight: 600 }, x: 0, y: 1, yanchor: "top", pad: { t: 8, l: 2 } },
    xaxis: { ...axis(x), zeroline: false, ...xaxis },
    yaxis: { ...axis(y), minexponent: 7, separatethousands: true, zerolinecolor: "#aab3bf", ...yaxis },
    margin: { l: 10, r: 10, t: 30, b: 10 },
    font: { family: getComputedStyle(node).fontFamily, size: 11, color: "#3c4757" },
    showlegend: traces.length > 1 && traces.length <= 24,
    // On a phone the legend goes below, where it takes no width from the plot.
    legend: legendBelow || innerWidth < 600 ? { orientation: "h", yref: "container", y: 0, yanchor: "bottom" } : {},
    dragmode: false,
  });
  drawWhenShown(node, (width) => Plotly.react(node, traces, layout(width), { displayModeBar: false }));
  return node;
}

// One bar for each label and series. A series is [name, estimates].
export function ladder(labels, series, { title, x, y, scale = 1, height }) {
  const places = labels.map((_, index) => index);
  const traces = series.map(([name, estimates], index) => ({
    type: "bar",
    name,
    x: places,
    y: estimates.map(({ value }) => value * scale),
    error_y: { array: estimates.map(({ std_error: error }) => error * scale), thickness: 1, width: 0 },
    customdata: labels.map(asText),
    hovertemplate: "%{customdata}: %{y:,.4r}<extra></extra>",
    marker: { color: colour(index, series.length) },
  }));
  const tickvals = places.filter((place) => place % Math.ceil(labels.length / MOST_TICKS) === 0);
  const xaxis = { tickangle: -45, tickvals, ticktext: tickvals.map((place) => asText(clipped(String(labels[place])))) };
  return plot(traces, { title, x, y, xaxis, height, legendBelow: true });
}

// `cells` has a list for each row, with null where there is no figure. White is zero.
export function heatMap(rows, columns, cells, { title, x, y }) {
  const reach = Math.max(...cells.flat().map(Math.abs), 1);
  const trace = {
    type: "heatmap",
    name: title,
    x: columns,
    y: rows,
    z: cells,
    zmin: -reach,
    zmax: reach,
    colorscale: DIVERGING,
    colorbar: { thickness: 10, outlinewidth: 0 },
    xgap: 1,
    ygap: 1,
    text: cells.map((row) => row.map((cell) => cell?.toFixed(1).replace(/^-(0\.0)$/, "$1") ?? "")),
    texttemplate: columns.length <= 14 ? "%{text}" : "",
    textfont: { size: 10, color: "#1b2430" },
    hovertemplate: "%{y}, %{x}: %{z:.2f}<extra></extra>",
    hoverongaps: false,
  };
  const axis = { type: "category", showgrid: false };
  const height = Math.min(Math.max(17 * rows.length + 100, 320), 1200);
  return plot([trace], { title, x, y, xaxis: axis, yaxis: { ...axis, autorange: "reversed" }, height });
}

// Results that differ only in strike, as [name, members in order of strike].
export function smiles(items, route) {
  const years = (time) => `${Number(time.toFixed(2))}y`;
  const day = (item, end) => item[`${end}_date`] ?? years(item[end]);
  const nameOf = (item) => {
    if (route === "/price/caplet") return day(item, "expiry");
    if (items.every(({ expiry }) => expiry === item.expiry)) return `to ${day(item, "maturity")}`;
    return `${day(item, "expiry")} to ${day(item, "maturity")}`;
  };
  return [...Map.groupBy(items, nameOf)].map(([name, members]) => [name, members.sort((a, b) => a.strike - b.strike)]);
}

export function againstStrike(name, members, valueOf, scale, style) {
  const y = members.map((member) => (valueOf(member) == null ? null : valueOf(member) * scale));
  return { name, x: members.map((member) => member.strike * 100), y, mode: "lines+markers", ...style };
}
