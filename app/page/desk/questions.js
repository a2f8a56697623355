// What the desk asks once it has a price. Each is a request of its own, and is shown as it arrives.
// `request` builds it, and `show` turns its reply into the board's `tiles` and `cards`, by name.
import { estimate, money } from "../common/cells.js";
import { note } from "../common/dom.js";
import { fixed } from "../common/format.js";
import { exposureView } from "../views/exposure.js";
import { hedgeTable } from "../views/hedge.js";
import { scenariosTable } from "../views/scenarios.js";
import { ladderView } from "./ladder.js";
import { modelRange, modelRiskTable } from "./model-risk.js";

const BOOK = "/price/book";
const ofTotal = ({ book, hold }, more) => ({ ...book, hold, greeks_of: "total", ...more });

const hedge = {
  name: "Hedge",
  route: BOOK,
  request: (order) => ofTotal(order, { greeks: ["delta", "vega"], hedges: "auto" }),
  show({ total: { greeks }, hedges }, { book }) {
    const { delta, vega } = greeks;
    const options = vega.hedges ?? [];
    const left = `The options leave ${fixed(vega.unexplained, 100, 0)}% of the vega unexplained. Nothing here hedges the smile's shape, or correlation.`;
    return {
      // The hedges' errors are correlated, so their sum has none to show.
      tiles: { Delta: money(delta.parallel), Vega: money({ value: options.reduce((sum, { value }) => sum + value, 0) }) },
      cards: {
        Hedge: [hedgeTable(greeks, hedges, book.market, money) ?? note("There is nothing to hedge."), options.length > 0 && note(left)],
        "Delta ladder": ladderView(delta),
      },
    };
  },
};

// A Greek that is one figure needs no card.
const greek = (name, field, cell) => ({
  name,
  route: BOOK,
  request: (order) => ofTotal(order, { greeks: [field] }),
  show: ({ total }) => ({ tiles: { [name]: cell(total.greeks[field]) } }),
});

const scenarios = {
  name: "Scenarios",
  route: BOOK,
  request: (order) => order.scenarios.length > 0 && ofTotal(order, { scenarios: order.scenarios }),
  unasked: "There are no scenarios.",
  show: ({ total }) => ({ cards: { Scenarios: scenariosTable(total.scenarios, money) } }),
};

const exposure = {
  name: "Exposure",
  route: "/exposure",
  request: (order) => ({ ...order.book, exposure: order.exposure }),
  show: (reply) => ({ tiles: { CVA: money(reply.cva) }, cards: { Exposure: exposureView(reply) } }),
};

const modelRisk = {
  name: "Model risk",
  route: BOOK,
  async request({ book, fit }, step) {
    const alternatives = await fit.alternatives(step);
    return alternatives.length > 0 && { ...book, scenarios: alternatives.map(({ name, model }) => ({ id: name, model })) };
  },
  // Its scenarios are not the user's, so what is said of one must not point to their sheet.
  relocate: (loc) => loc?.map((part) => (part === "scenarios" ? "alternatives" : part)),
  unasked: "The fit has no alternatives.",
  show: ({ total }, { fit }) => ({ tiles: { "Model risk": modelRange(total) }, cards: { "Model risk": modelRiskTable(total, fit) } }),
};

// In the order of asking. Model risk is last, since it waits for four more fits.
export const QUESTIONS = [hedge, greek("Theta", "theta", money), scenarios, exposure, greek("Gamma", "gamma", estimate), modelRisk];
