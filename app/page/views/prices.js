// The view of a pricing reply.
import { estimate, figure, rough } from "../common/cells.js";
import { card, choiceCard, pair } from "../common/dom.js";
import { short } from "../common/format.js";
import { againstStrike, colour, plot, smiles } from "../common/plots.js";
import { table } from "../common/table.js";
import { diagnosticsFold } from "./diagnostics.js";
import { exercisesCard, greeksCard, scenariosCard } from "./risk.js";
import { tiles, warnings } from "./summary.js";

const MOST_CHOICES = 1000;
const HAS_SMILES = ["/price/caplet", "/price/cap", "/price/swaption"];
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
  const named = reply.results.slice(0, MOST_CHOICES).map((result, index) => [String(result.id ?? `product ${index}`), result]);
  const withTotal = reply.total ? [["the total", reply.total], ...named] : named;
  const hasSmile = HAS_SMILES.includes(route) && groups.some(([, members]) => members.length > 1);
  return [
    overview(reply, unit),
    warnings(reply.warnings),
    hasSmile && smileCard(groups, volatility),
    hasSmile && errorsCard(groups, route === "/price/swaption" ? { field: "value", scale: unit.scale, gap: `price, ${unit.name}` } : volatility),
    pricesCard(reply, unit),
    exercisesCard(named, unit),
    greeksCard(withTotal, unit, reply.hedges ?? request?.hedges, request?.market),
    scenariosCard(withTotal, unit),
    diagnosticsFold(reply),
  ];
}

function overview({ results, total, run }, unit) {
  const [best] = Object.keys(results[0].prices);
  const worst = results.reduce((most, result) => Math.max(most, result.prices[best].std_error), 0);
  const whole = total ?? (results.length === 1 ? results[0] : null);
  return tiles([
    whole
      ? [`${total ? "Total" : "Price"}, ${unit.name}`, estimate(whole.prices[best], unit.scale), `by the ${best} scheme`]
      : [`Largest standard error, ${unit.name}`, rough(worst * unit.scale), `of the ${best} prices`],
    ["Priced", `${results.length} in ${run.seconds < 1 ? `${short(run.seconds * 1000, 3)} ms` : `${short(run.seconds)} s`}`, `${run.paths.toLocaleString("en")} paths, ${run.steps} steps`],
  ]);
}

function smileCard(groups, { field, scale, name }) {
  const choice = { label: "Smile to show", names: groups.map(([label]) => label), first: Math.floor((groups.length - 1) / 2.5) };
  const note = "Jumps bend the smile. A good approximation lies on top of the full model.";
  return choiceCard("The smile of each scheme", note, choice, (index) => {
    const [label, members] = groups[index];
    const traces = Object.keys(members[0].prices).map((scheme) =>
      againstStrike(scheme, members, (member) => member.prices[scheme][field], scale, structuredClone(STYLES[scheme])),
    );
    return plot(traces, { title: label, x: "strike, %", y: name });
  });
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
  return card("Approximation errors", note, pair(plots));
}

// Two sets of columns, since together they would not fit a laptop's window.
function pricesCard({ results, total }, unit) {
  const [best, ...others] = Object.keys(results[0].prices);
  // A structured swap or a bond has no strike, though its result says 0.
  const strike = (result) => figure(["structured", "bond"].includes(result.type) ? null : result.strike, 100, 3);
  const own = (cell) => (item) => (item === total ? "" : cell(item));
  const terms = [
    ["Start", own((result) => result.expiry_date ?? rough(result.expiry, 6))],
    ["End", own((result) => result.maturity_date ?? rough(result.maturity, 6))],
    ["Strike, %", own(strike)],
  ];
  const price = (scheme) => [scheme, (item) => estimate(item.prices[scheme], unit.scale)];
  const shift = results.find((result) => result.black_shift)?.black_shift;
  const views = {
    "with volatilities": [
      price(best),
      ...terms,
      ["Forward, %", own((result) => figure(result.forward, 100, 3))],
      [shift ? `Black, %, shift\u00a0${short(100 * shift, 3)}%` : "Black, %", own((result) => figure(result.prices[best].black_vol, 100, 2))],
      ["Normal, bp", own((result) => figure(result.prices[best].normal_vol, 1e4, 2))],
      ...Object.keys(results[0].approximation_errors).map((scheme) => [
        `${scheme} −\u00a0full`,
        (item) => rough(item.approximation_errors[scheme].value * unit.scale),
      ]),
    ],
    "by scheme, with the step's bias": [...[best, ...others].map(price), ["Step's bias", (item) => estimate(item.time_step_bias, unit.scale)], ...terms],
  };
  const where = unit.scale > 1 ? "In basis points of the notional" : "For each product's notional";
  const choice = { label: "Columns to show", names: Object.keys(views) };
  return choiceCard("Prices", `${where}, ± one standard error.`, choice, (view) => {
    const columns = Object.values(views)[view];
    const row = (name, item) => [String(name), ...columns.map(([, cell]) => cell(item))];
    const rows = results.map((result, index) => row(result.id ?? index, result));
    return table("Prices", ["Product", ...columns.map(([name]) => name)], rows, { total: total && row("Total", total) });
  });
}
