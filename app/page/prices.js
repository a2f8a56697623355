// The view of a pricing reply.
import { card, element, table } from "./dom.js";
import { fixed, short, withError } from "./format.js";
import { againstStrike, colour, plot, release, smiles } from "./plots.js";
import { tiles, warnings } from "./summary.js";

const MOST_ROWS = 1000;
const STYLES = {
  full: { line: { color: "#17558f", width: 3 }, marker: { size: 8 } },
  taylor: { line: { color: "#e0b100", dash: "dot" }, marker: { symbol: "x", size: 6 } },
  taylor2: { line: { color: "#2a9d6f", dash: "dashdot" }, marker: { symbol: "cross", size: 6 } },
  frozen: { line: { color: "#d1412e", dash: "dash" }, marker: { size: 5 } },
};

export function pricesView(reply, route, request) {
  const notionals = reply.results.map((_, index) => request?.products?.[index]?.notional ?? 1);
  const unit = notionals.every((notional) => notional === 1) ? { scale: 1e4, name: "bp" } : { scale: 1, name: "currency" };
  // Black volatilities for the paper's unshifted rates, and the desk's normal ones otherwise.
  const volatility = request?.model?.shift
    ? { field: "normal_vol", scale: 1e4, name: "normal volatility, bp", gap: "normal volatility, bp" }
    : { field: "black_vol", scale: 100, name: "Black volatility, %", gap: "Black volatility, points" };
  const groups = smiles(reply.results, route);
  const hasSmile = groups.some(([, members]) => members.length > 1);
  return [
    overview(reply, unit),
    warnings(reply.warnings),
    hasSmile ? smileCard(groups, volatility) : null,
    hasSmile ? errorsCard(groups, route === "/price/swaption" ? { field: "value", scale: unit.scale, gap: `price, ${unit.name}` } : volatility) : null,
    pricesCard(reply.results, unit),
    ...reply.results.filter((result) => result.greeks).slice(0, 5).map((result, index) => greeksCard(result, index, unit)),
  ];
}

function overview({ results, diagnostics, run }, unit) {
  const [best] = Object.keys(results[0].prices);
  const worst = results.reduce((most, result) => Math.max(most, result.prices[best].std_error), 0);
  const margin = diagnostics.moment_margin;
  return tiles([
    ["Priced", `${results.length} in ${short(run.seconds * 1000, 3)} ms`, `${run.paths.toLocaleString("en")} paths, ${run.steps} steps`],
    ["Largest standard error", `${short(worst * unit.scale)}${unit.scale > 1 ? " bp" : ""}`, `of the ${best} prices`],
    ["Worst miss of the curve, bp", withError(diagnostics.martingale[best], 1e4), "zero-strike caplets; should be noise"],
    ["Moment margin", margin == null ? "no limit" : short(margin), `drift error ${short(diagnostics.drift_error)} a year`],
  ]);
}

function smileCard(groups, { field, scale, name }) {
  const options = groups.map(([label], index) => element("option", { selected: index === Math.floor((groups.length - 1) / 2.5) }, label));
  const select = element("select", { ariaLabel: "Smile to show" }, options);
  const holder = element("div");
  const draw = () => {
    const [label, members] = groups[select.selectedIndex];
    const traces = Object.keys(members[0].prices).map((scheme) =>
      againstStrike(scheme, members, (member) => member.prices[scheme][field], scale, structuredClone(STYLES[scheme])),
    );
    release(holder);
    holder.replaceChildren(plot(traces, { title: label, x: "strike, %", y: name }));
  };
  select.addEventListener("change", draw);
  draw();
  const section = card("The smile of each scheme", "Jumps bend the smile. A good approximation lies on top of the full model.", holder);
  section.querySelector(".heading").append(select);
  return section;
}

function errorsCard(groups, { field, scale, gap }) {
  const schemes = Object.keys(groups[0][1][0].approximation_errors).reverse();
  if (!schemes.length) return null;
  const plots = schemes.map((scheme) => {
    const traces = groups.map(([label, members], index) =>
      againstStrike(label, members, (member) => member.approximation_errors[scheme][field], scale, {
        line: { color: colour(index, groups.length), width: 1.5 },
        marker: { size: 4 },
      }),
    );
    return plot(traces, { title: `${scheme} − full`, x: "strike, %", y: gap });
  });
  const note = "Each scheme less the full model, on common paths, as in the paper's figures. The scales differ.";
  return card("Approximation errors", note, element("div", { className: "pair" }, plots));
}

function pricesCard(results, unit) {
  const schemes = Object.keys(results[0].prices);
  const header = ["product", "expiry", "maturity", "strike %", "forward %", ...schemes, "Black %", "normal bp", "step bias"];
  const rows = results.slice(0, MOST_ROWS).map((result, index) => [
    String(result.id ?? index),
    result.expiry_date ?? short(result.expiry, 6),
    result.maturity_date ?? short(result.maturity, 6),
    fixed(result.strike, 100, 3),
    fixed(result.forward, 100, 3),
    ...schemes.map((scheme) => withError(result.prices[scheme], unit.scale)),
    fixed(result.prices[schemes[0]].black_vol, 100, 2),
    fixed(result.prices[schemes[0]].normal_vol, 1e4, 2),
    result.time_step_bias ? withError(result.time_step_bias, unit.scale) : "–",
  ]);
  const where = unit.scale > 1 ? "In basis points of the notional" : "For each product's notional";
  const cut = results.length > MOST_ROWS ? ` The first ${MOST_ROWS} are shown.` : "";
  return card("Prices", `${where}, ± one standard error. Volatilities are those of ${schemes[0]}.${cut}`, table("Prices", header, rows));
}

function greeksCard({ id, greeks: { delta, vega } }, index, unit) {
  const bars = (name, estimates, position) => ({
    type: "bar",
    name,
    y: estimates.map(({ value }) => value * unit.scale),
    error_y: { array: estimates.map(({ std_error: error }) => error * unit.scale), thickness: 1, width: 2 },
    marker: { color: colour(position * 3 + 1, 9) },
  });
  const y = `value gained, ${unit.name}`;
  const curves = delta ? ["discount_curve", "forward_curve"].filter((curve) => delta[curve].length) : [];
  const plots = [
    delta && plot(curves.map((curve, i) => bars(curve, delta[curve], i)), { title: "Delta, +1 bp", x: "pillar", y }),
    vega && plot(vega.rates.map((rates, i) => bars(`factor ${i + 1}`, rates, i % 3)), { title: "Vega, +0.01", x: "rate", y }),
  ];
  const totals = Object.entries({ delta, vega }).filter(([, greek]) => greek);
  const note = totals.map(([name, greek]) => `Parallel ${name} ${withError(greek.parallel, unit.scale)}.`).join(" ");
  return card(`Greeks of ${id ?? `product ${index}`}`, note, element("div", { className: "pair" }, plots));
}
