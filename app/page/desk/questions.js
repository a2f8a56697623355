// What the desk asks once it has a price. Each is a request of its own, and is shown as it arrives.
// `request` builds it. `show` gives the figures for the headline's `tiles`, and what goes in its `card`.
import { money } from "../common/cells.js";
import { note } from "../common/dom.js";
import { fixed } from "../common/format.js";
import { ladder } from "../common/plots.js";
import { exposureView } from "../views/exposure.js";
import { curvesOf, hedgeTable } from "../views/hedge.js";
import { scenariosTable } from "../views/scenarios.js";
import { modelRange, modelRiskTable } from "./model-risk.js";

const BOOK = "/price/book";
const ofTotal = ({ book, hold }, more) => ({ ...book, hold, greeks_of: "total", ...more });

const hedge = {
  name: "Hedge",
  text: "Trade the options to cancel the vega, then the swaps to cancel the delta that is left.",
  route: BOOK,
  request: (order) => ofTotal(order, { greeks: ["delta", "vega"], hedges: "auto" }),
  show({ total: { greeks }, hedges }, { book }) {
    const { delta, vega } = greeks;
    const value = (vega.hedges ?? []).reduce((sum, own) => sum + own.value, 0);
    const bars = ({ name, labels, buckets, left }) =>
      ladder(labels, [["The trades", buckets], ...(delta.net ? [["With the options", left]] : [])], { title: "Delta ladder", x: `${name} curve`, y: "gain for +1 bp", height: 260 });
    return {
      tiles: { Delta: money(delta.parallel), Vega: money({ value }) },
      card: [
        hedgeTable(greeks, hedges, book.market, money) ?? note("There is nothing to hedge."),
        vega.hedges?.length > 0 && note(`The options leave ${fixed(vega.unexplained, 100, 0)}% of the vega unexplained. Nothing here hedges the smile's shape, or correlation.`),
        curvesOf(delta).map(bars),
      ],
    };
  },
};

// A Greek that is one figure needs no card.
const greek = (name, field) => ({
  name,
  route: BOOK,
  request: (order) => ofTotal(order, { greeks: [field] }),
  show: ({ total }) => ({ tiles: { [name]: money(total.greeks[field]) } }),
});

const scenarios = {
  name: "Scenarios",
  text: "Each is a full revaluation. They are listed under Sheets, where you can give your own.",
  route: BOOK,
  request: (order) => order.scenarios.length > 0 && ofTotal(order, { scenarios: order.scenarios }),
  unasked: "There are no scenarios.",
  show: ({ total }) => ({ card: scenariosTable(total.scenarios, money) }),
};

const exposure = {
  name: "Exposure",
  text: "The trades as one netting set, on the terms under Counterparty.",
  route: "/exposure",
  request: (order) => ({ ...order.book, exposure: order.exposure }),
  show: (reply) => ({ tiles: { CVA: money(reply.cva) }, card: exposureView(reply) ?? note("Nothing is left to pay after the first date.") }),
};

const modelRisk = {
  name: "Model risk",
  text: "The price in other models that fit the quotes nearly as well.",
  route: BOOK,
  async request({ book, fit }, step) {
    const alternatives = await fit.alternatives(step);
    return alternatives.length > 0 && { ...book, scenarios: alternatives.map(({ name, model }) => ({ id: name, model })) };
  },
  unasked: "The fit has no alternatives.",
  show: ({ total }, { fit }) => ({ tiles: { "Model risk": modelRange(total) }, card: modelRiskTable(total, fit) }),
};

// In the order of asking. Model risk is last, since it waits for four more fits.
export const QUESTIONS = [hedge, greek("Theta", "theta"), scenarios, greek("Gamma", "gamma"), exposure, modelRisk];
