// The price in each of a fit's alternatives, which were sent as scenarios.
import { figure, money, signed } from "../common/cells.js";
import { inWords } from "../common/format.js";
import { table } from "../common/table.js";

export function modelRange({ scenarios }) {
  const changes = [0, ...scenarios.map(({ change }) => change.value)];
  return [Math.min(...changes), Math.max(...changes)].map((value) => signed(money({ value })).text).join(" to ");
}

export function modelRiskTable({ prices, scenarios }, fit) {
  // The alternatives push the correlation of the 2- and 10-year rates, where the model has both.
  const pairs = fit.reply.correlations.map(({ lengths }) => lengths.join("/"));
  const pair = pairs.includes("2Y/10Y") ? "2Y/10Y" : pairs[0];
  const row = (name, { model, rms_normal_vol: miss, correlations }, change) => [
    name,
    money({ value: prices.full.value + change.value }),
    signed(money(change)),
    figure(miss, 1e4, 2),
    figure(model.shift, 100, 1),
    figure(correlations.find(({ lengths }) => lengths.join("/") === pair)?.value, 1, 2),
  ];
  const rows = [row("The fit", fit.reply, { value: 0 }), ...fit.others.map((other, index) => row(inWords(other.name), other, scenarios[index].change))];
  return table("Model risk", ["Model", "Price", "Change", "Miss, bp", "Shift, %", `Correlation ${pair ?? ""}`.trim()], rows);
}
