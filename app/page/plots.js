// Plotly reads markup in its labels, so nothing that a user wrote is ever passed to it.
import { element } from "./dom.js";

const RAMP = ["#0d3b66", "#1d6fb8", "#2aa7c9", "#2a9d6f", "#8ab52d", "#e0b100", "#ee7f22", "#d1412e", "#8e3b86"];

export const colour = (index, count) => RAMP[Math.round((index * (RAMP.length - 1)) / Math.max(count - 1, 4))];

export function plot(traces, { title, x, y }) {
  const node = element("div", { className: "plot", role: "img", ariaLabel: `${title}: ${y} against ${x}` });
  const axis = (text) => ({ title: { text, standoff: 8 }, automargin: true, gridcolor: "#e6eaee", exponentformat: "e" });
  const layout = {
    title: { text: title, font: { size: 13 }, x: 0.01, y: 0.97 },
    xaxis: { ...axis(x), zeroline: false },
    yaxis: axis(y),
    margin: { l: 10, r: 10, t: 34, b: 10 },
    font: { family: "system-ui, sans-serif", size: 11, color: "#1b2430" },
    showlegend: traces.length > 1 && traces.length <= 24,
    // On a phone the legend goes below, where it takes no width from the plot.
    legend: innerWidth < 600 ? { orientation: "h", y: -0.25 } : {},
    dragmode: false,
  };
  // Plotly needs the element's size, which it has only once it is in the document.
  queueMicrotask(() => Plotly.newPlot(node, traces, layout, { responsive: true, displayModeBar: false }));
  return node;
}

export function release(container) {
  container.querySelectorAll(".plot").forEach((node) => Plotly.purge(node));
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
  const groups = new Map();
  for (const item of items) groups.set(nameOf(item), [...(groups.get(nameOf(item)) ?? []), item]);
  return [...groups].map(([name, members]) => [name, members.sort((a, b) => a.strike - b.strike)]);
}

export function againstStrike(name, members, valueOf, scale, style) {
  const y = members.map((member) => (valueOf(member) == null ? null : valueOf(member) * scale));
  return { name, x: members.map((member) => member.strike * 100), y, mode: "lines+markers", ...style };
}
