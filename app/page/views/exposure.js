// The view of an exposure's reply: the profile of one netting set, and the price of its credit risk.
import { figure, money } from "../common/cells.js";
import { fold, note } from "../common/dom.js";
import { short } from "../common/format.js";
import { colour, plot } from "../common/plots.js";
import { table } from "../common/table.js";
import { tiles } from "./summary.js";

const when = ({ date, time }) => date ?? `year ${time.toFixed(2)}`;

export function exposureView({ profile, cva, dva, quantile }) {
  if (!profile.length) return note("Nothing is left to pay on any date of the profile.");
  const peak = (field, name, text) => {
    const row = profile.reduce((most, other) => (other[field].value > most[field].value ? other : most));
    return [name, money(row[field]), `${text}, at ${when(row)}`];
  };
  const rows = profile.map((row) => [row.date ?? figure(row.time, 1, 3), ...["mean", "epe", "ene", "pfe"].map((field) => money(row[field]))]);
  return [
    tiles([
      cva && ["CVA", money(cva), "the cost of their default"],
      dva && ["DVA", money(dva), "the gain from your own"],
      peak("epe", "Peak expected exposure", "discounted"),
      peak("pfe", "Peak potential exposure", `${short(100 * quantile, 4)}% quantile`),
    ]),
    profilePlot(profile),
    fold("The profile, date by date", table("Exposure", ["Date", "Mean value", "Expected exposure", "Expected negative exposure", "Potential exposure"], rows)),
  ];
}

function profilePlot(profile) {
  const x = profile.map(({ date, time }) => date ?? time);
  const line = (name, field, sign, color, style) => ({
    name,
    x,
    y: profile.map((row) => sign * row[field].value),
    mode: profile.length > 1 ? "lines" : "markers",
    line: { color, width: 2, dash: style.dash },
    fill: style.fill,
    fillcolor: `${color}22`,
    hovertemplate: "%{x}: %{y:,.4r}<extra></extra>",
  });
  const traces = [
    line("Potential", "pfe", 1, colour(3, 5), { dash: "dot" }),
    line("Expected", "epe", 1, colour(0, 5), { fill: "tozeroy" }),
    line("Expected negative", "ene", -1, colour(1, 5), { fill: "tozeroy" }),
  ];
  return plot(traces, { title: "Exposure profile", x: profile[0].date ? "date" : "years", y: "exposure", legendBelow: true });
}
