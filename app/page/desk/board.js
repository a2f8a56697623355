// The screen of one pricing: a headline of figures, and a card for each answer, filled as they come.
import { money } from "../common/cells.js";
import { button, card, element, fill, fold, note } from "../common/dom.js";
import { downloadButtons } from "../common/download.js";
import { counted } from "../common/format.js";
import { sheetsIn } from "../common/table.js";
import { diagnosticsFold } from "../views/diagnostics.js";
import { exercisesCard } from "../views/risk.js";
import { tile, warnings } from "../views/summary.js";
import { pricesTable } from "./price.js";
import { rewordedAll } from "./wording.js";

const TILES = {
  Delta: "+1 bp in rates",
  Vega: "+1 bp in volatilities",
  Gamma: "delta's change for +1 bp",
  Theta: "one day",
  "Model risk": "the price's range",
  CVA: "their default",
};
const CARDS = {
  Hedge: "Trade the options to cancel the vega, then the swaps to cancel the delta that is left.",
  Scenarios: "Each is a full revaluation. Give your own under Sheets.",
  "Model risk": "The price in other models that fit the quotes nearly as well.",
  Exposure: "The trades as one netting set, on the ticket's terms for the counterparty.",
  "Delta ladder": "The gain for +1 bp in each of the curve's quotes.",
};
const waiting = () => element("p", { className: "waiting", role: "img", ariaLabel: "Waiting" });

export class Board {
  #tiles = {};
  #cards = {};
  #warnings = new Map();
  #notices = element("div", { className: "stack" });
  #failures = element("div", { className: "error", role: "alert" });
  #requests = element("div", { className: "actions" });
  #whereIs;
  #toWorkbench;

  // `whereIs` names the place of a field in a request, and `toWorkbench` opens a request there.
  constructor(container, reply, trades, { whereIs, toWorkbench }) {
    [this.#whereIs, this.#toWorkbench] = [whereIs, toWorkbench];
    for (const [name, text] of Object.entries(TILES)) {
      this.#tiles[name] = tile([name, "", text]);
      fill(this.#tiles[name].querySelector("b"), waiting());
    }
    for (const [name, text] of Object.entries(CARDS)) {
      this.#cards[name] = card(name, text, element("div", { className: "stack" }, waiting()));
    }
    const price = tile(["Price", money(reply.total.prices.full), trades.length > 1 ? `${counted(trades.length, "trade")}, ± one standard error` : trades[0].terms]);
    const { Hedge: hedge, Scenarios: scenarios, "Model risk": modelRisk, Exposure: exposure, "Delta ladder": ladder } = this.#cards;
    const exercises = exercisesCard(reply.results.map((result, index) => [trades[index].name, result]), { scale: 1, name: "currency" });
    const prices = card("Prices", null, pricesTable(reply, trades));
    prices.querySelector(".heading").append(downloadButtons("All tables", ["xlsx"], () => sheetsIn(container), "All the tables in one workbook"));
    fill(
      container,
      element("dl", { className: "tiles headline" }, price, Object.values(this.#tiles)),
      this.#failures,
      this.#notices,
      prices,
      element("div", { className: "columns" }, hedge, element("div", { className: "stack" }, scenarios, modelRisk)),
      element("div", { className: "columns" }, exposure, ladder),
      exercises && fold("Bounds and exercises", exercises),
      diagnosticsFold(reply, note("Open a request in the workbench, with its JSON and its curl command:"), this.#requests),
    );
  }

  asked(name, route, request) {
    this.#requests.append(button(name, () => this.#toWorkbench(route, request)));
  }

  show({ tiles = {}, cards = {} }) {
    for (const [name, cell] of Object.entries(tiles)) this.#tiles[name].replaceWith((this.#tiles[name] = tile([name, cell, TILES[name]])));
    for (const [name, content] of Object.entries(cards)) fill(this.#cards[name].lastChild, content);
  }

  // One question's failure leaves the other answers standing.
  fail(name, text) {
    if (name in CARDS) this.show({ cards: { [name]: element("p", { className: "error", role: "alert" }, text) } });
    else this.#failures.append(`${name}: ${text}\n`);
  }

  // Most warnings come with every reply, and are shown once.
  warn(list) {
    for (const warning of rewordedAll(list)) this.#warnings.set(JSON.stringify([warning.loc, warning.message]), warning);
    fill(this.#notices, warnings([...this.#warnings.values()], this.#whereIs));
  }

  // Nothing more will come.
  close() {
    for (const node of this.#notices.parentNode?.querySelectorAll(".waiting") ?? []) node.replaceWith(node.closest(".tile") ? "–" : note("Not worked out."));
  }
}
