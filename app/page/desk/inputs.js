// All that a user gives the desk, and the way back from a problem in a request to its field.
import { button, byId, element, fill, fold, select } from "../common/dom.js";
import { clearErrors, Field } from "../common/field.js";
import { dotted } from "../common/format.js";
import { Refused } from "../common/service.js";
import { Market } from "./market.js";
import { Settings } from "./settings.js";
import { Sheet } from "./sheet.js";
import { showStep, showTicket } from "./steps.js";
import { KIND_NAMES, labelOf } from "./terms.js";
import { Ticket } from "./ticket.js";
import { reworded } from "./wording.js";

export class Inputs {
  // A fit from the workbench, which stands in for the market's sheets.
  adopted;
  #adoption;
  #onEdit;

  // `onEdit` is told whether the fit is affected.
  constructor(setup, onEdit) {
    const onTrades = () => onEdit(false);
    this.#onEdit = onEdit;
    this.market = new Market(setup, () => onEdit(true));
    this.ticket = new Ticket(onTrades);
    this.settings = new Settings(onTrades);
    this.blotter = new Sheet({
      title: "Blotter",
      hint: "A trade in each row. Whatever is read here replaces the trades on the ticket.",
      kind: "trades",
      list: "products",
      noun: "trade",
      rows: 6,
      sample: setup.sample.blotter,
      index: this.market.index,
      options: { type: new Field("Product, if no column says", select({ "": "As the sheet shows", ...KIND_NAMES })) },
      onEdit: onTrades,
      onRead: (products, remarks) => this.ticket.load(products, remarks),
    });
    const hint = "A scenario in each row: a move of all rates or of some maturities, a factor on volatilities, or days that pass.";
    this.scenarios = new Sheet({ title: "Scenarios", hint, kind: "scenarios", list: "scenarios", noun: "scenario", rows: 11, sample: setup.sample.scenarios, onEdit: onTrades });
    const back = button("Use the sheets again", () => this.adopt(null));
    this.#adoption = element("div", { className: "card heading", hidden: true }, "The market and the model are those of the workbench's fit.", back);
    fill(byId("sheets"), this.#adoption, this.market.node, this.blotter.node, fold("Your own scenarios", this.scenarios.node), this.market.more);
    fill(byId("ticket"), this.ticket.node, this.settings.node);
  }

  adopt(fit) {
    this.adopted = fit;
    this.#adoption.hidden = !fit;
    this.market.node.hidden = this.market.more.hidden = Boolean(fit);
    this.#onEdit(true);
  }

  // Gives whether they could all be read. Each shows its own problems.
  async readSheets(sheets = [...this.#marketSheets, this.blotter, this.scenarios]) {
    return (await Promise.all(sheets.map((sheet) => sheet.read()))).every(Boolean);
  }

  // It refuses if anything is amiss, as does `readAll`.
  async readMarket() {
    this.#clearProblems();
    const isRead = await this.readSheets(this.#marketSheets);
    if (!isRead || this.#missing.length) throw new Refused(422, this.#missing);
  }

  async readAll() {
    this.#clearProblems();
    const areSheetsRead = await this.readSheets();
    const areTradesRead = (await Promise.all(this.ticket.ticked.map((trade) => trade.read()))).every(Boolean);
    const missing = this.#missing;
    if (areSheetsRead && !this.ticket.ticked.length) missing.push({ loc: [], msg: "There is nothing to price; tick a trade, or add one." });
    if (!areSheetsRead || !areTradesRead || missing.length) throw new Refused(422, missing);
  }

  get #marketSheets() {
    return this.adopted ? [] : this.market.sheets;
  }

  get #missing() {
    return this.adopted ? [] : this.market.missing;
  }

  #clearProblems() {
    for (const node of [this.market.node, this.market.more, this.blotter.node, this.scenarios.node, this.settings.node]) clearErrors(node);
    for (const trade of this.ticket.trades) trade.problems = [];
    this.ticket.showProblems();
  }

  // The field or the trade that a path in a request leads to. `trades` are those that were sent.
  #locate(path, trades) {
    const [top, index, ...rest] = path;
    if (top === "products" && trades[index]) {
      const heading = rest.filter((part) => typeof part === "string").join(".");
      return { trade: trades[index], heading, name: this.ticket.nameOf(trades[index]), place: heading && labelOf(heading).toLowerCase() };
    }
    if (top === "scenarios" && this.scenarios.entries[index]) {
      return { field: this.scenarios.field, name: this.scenarios.title, place: this.scenarios.placeOf(path.slice(1)) };
    }
    return this.settings.locate(path) ?? (this.adopted ? undefined : this.market.locate(path));
  }

  whereIs(path, trades) {
    const found = this.#locate(path, trades);
    return found ? [found.name, found.place].filter(Boolean).join(", ") : dotted(path);
  }

  // Puts each problem beside its field, and returns the messages of those that have none.
  complain(problems, trades) {
    return problems.flatMap(({ loc, msg }) => {
      const path = loc[0] === "body" ? loc.slice(1) : [];
      const { field, trade, heading, place } = this.#locate(path, trades) ?? {};
      trade?.problems.push({ heading, text: reworded(msg) });
      field?.complain(place ? `${place}: ${reworded(msg)}` : reworded(msg));
      return field || trade ? [] : [path.length ? `${dotted(path)}: ${msg}` : msg];
    });
  }

  // Brings the first field with a problem into view.
  showProblems() {
    const inSheets = byId("sheets").querySelector("[aria-invalid]");
    showTicket(!inSheets && this.ticket.trades.some(({ problems }) => problems.length));
    this.ticket.showProblems();
    if (inSheets) showStep("sheets");
    inSheets?.focus();
  }
}
