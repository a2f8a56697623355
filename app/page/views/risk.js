// What a price comes with: the bounds and exercises of a right, its Greeks and its scenarios.
import { estimate } from "../common/cells.js";
import { choiceCard, pair } from "../common/dom.js";
import { fixed, short } from "../common/format.js";
import { ladder } from "../common/plots.js";
import { curvesOf, hedgeTable } from "./hedge.js";
import { scenariosTable } from "./scenarios.js";
import { tiles } from "./summary.js";

// A card for one of those [name, result] that have a field, or null if none has.
function cardOf(field, named, title, note, draw) {
  const having = named.filter(([, item]) => item[field]);
  if (!having.length) return null;
  const choice = { label: `Whose ${field} to show`, names: having.map(([name]) => name) };
  const heading = having.length > 1 ? title : `${title} of ${having[0][0]}`;
  return choiceCard(heading, note, choice, (index) => draw(having[index][1]));
}

export function exercisesCard(named, { scale, name }) {
  const note = "The price is that of a fitted rule for exercise, and one bound. No rule could beat the other.";
  return cardOf("exercises", named, "Bounds and exercises", note, ({ lower_bound: lower, upper_bound: upper, bound_gap: gap, exercises }) => {
    const labels = exercises.map(({ date, time }) => date ?? `${short(time, 3)}y`);
    const chances = exercises.map(({ probability }) => ({ value: probability, std_error: 0 }));
    const ever = chances.reduce((sum, { value }) => sum + value, 0);
    const x = "day of the decision";
    return [
      tiles([
        ["Lower bound", estimate(lower, scale), name],
        ...(upper ? [["Upper bound", estimate(upper, scale), name]] : []),
        ...(gap ? [["Gap", estimate(gap, scale), lower.value ? `${short(Math.abs((100 * gap.value) / lower.value))}% of the price` : name]] : []),
        ["Exercised at all", `${fixed(ever, 100, 1)}%`, "under the simulation's measure"],
      ]),
      pair(
        ladder(labels, [["probability", chances]], { title: "When it is exercised", x, y: "probability, %", scale: 100 }),
        ladder(labels, [["European", exercises.map(({ european }) => european)]], { title: "Each right alone", x, y: `value, ${name}`, scale }),
      ),
    ];
  });
}

// `options` are the hedges' terms.
export function greeksCard(named, unit, options, market) {
  return cardOf("greeks", named, "Greeks", "The value gained for each move, ± one standard error.", ({ greeks }) => {
    const { delta, vega, gamma, theta } = greeks;
    const cell = (simulated) => estimate(simulated, unit.scale);
    const axes = { y: `value gained, ${unit.name}`, scale: unit.scale };
    const deltaLadder = ({ name, labels, buckets }) => ladder(labels, [[name, buckets]], { title: "Delta, +1 bp", x: `${name} curve`, ...axes });
    return [
      tiles([
        delta && ["Delta", cell(delta.parallel), "+1 bp in all rates"],
        gamma && ["Gamma", cell(gamma), "the delta's change for +1 bp"],
        vega && ["Vega", cell(vega.parallel), "+0.01 in the model's volatilities"],
        theta && ["Theta", cell(theta), "as one day passes"],
        vega?.hedges && ["Unexplained", `${fixed(vega.unexplained, 100, 1)}%`, "of the vega, by the hedges"],
      ]),
      pair(delta && curvesOf(delta).map(deltaLadder), vega && vegaLadder(vega, axes)),
      hedgeTable(greeks, options, market, cell),
    ];
  });
}

export function scenariosCard(named, { scale, name }) {
  return cardOf("scenarios", named, "Scenarios", `The change in value, in ${name}.`, ({ scenarios }) =>
    scenariosTable(scenarios, (change) => estimate(change, scale)),
  );
}

function vegaLadder({ hedges, rates, rate_labels: starts }, axes) {
  if (!hedges) {
    const factors = rates.map((estimates, index) => [`factor ${index + 1}`, estimates]);
    return ladder(starts, factors, { title: "Vega, +0.01", x: "start of the rate", ...axes });
  }
  const labels = hedges.map(({ id }, index) => id ?? index);
  return ladder(labels, [["vega", hedges]], { title: "Vega, +1 bp of normal volatility", x: "hedge", ...axes });
}
