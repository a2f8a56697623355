// The list of trades, and the fields of the one that is chosen.
import { button, element, fill, select } from "../common/dom.js";
import { Field, input } from "../common/field.js";
import { blankOf, described, headingsOf, isLong, KIND_NAMES, KINDS, labelOf } from "./terms.js";
import { Trade } from "./trade.js";

export class Ticket {
  trades = [];
  #chosen;
  #fields = {};
  #onEdit;
  #all = element("input", { type: "checkbox", ariaLabel: "Price all the trades" });
  #list = element("ul", { className: "trades" });
  #terms = element("div", { className: "terms", role: "group", ariaLabel: "Terms" });

  constructor(onEdit) {
    this.#onEdit = onEdit;
    this.#all.onchange = () => this.#tick(this.trades, this.#all.checked);
    const heading = element("div", { className: "heading" }, this.#all, element("h2", {}, "Trades"), button("New trade", () => this.#add()));
    this.node = element("div", {}, heading, this.#list, this.#terms);
  }

  get ticked() {
    return this.trades.filter(({ isTicked }) => isTicked);
  }

  nameOf(trade) {
    return trade.cells.id || `Trade ${this.trades.indexOf(trade) + 1}`;
  }

  load(products, remarks = []) {
    this.trades = products.map((product, index) => new Trade(product, remarks[index]));
    this.#choose(this.trades[0]);
  }

  // Adds a trade, as the only one to price.
  addAlone(product) {
    for (const trade of this.trades) trade.isTicked = false;
    this.trades.push(new Trade(product));
    this.#choose(this.trades.at(-1));
  }

  // Opens the first trade that has a problem, at its field. Otherwise it clears the old ones.
  showProblems() {
    const wrong = [this.#chosen, ...this.trades].find((trade) => trade?.problems.length);
    if (!wrong && !this.node.querySelector(".wrong")) return;
    this.#choose(wrong ?? this.#chosen);
    this.#terms.querySelector("[aria-invalid]")?.focus();
  }

  #add() {
    const trade = new Trade({ type: "swaption", ...KINDS.swaption.fresh, notional: "10000000" });
    this.trades.push(trade);
    this.#choose(trade);
    this.#fields.id.control.focus();
    this.#onEdit();
  }

  #remove() {
    const place = this.trades.indexOf(this.#chosen);
    this.trades.splice(place, 1);
    this.#choose(this.trades[place] ?? this.trades.at(-1));
    this.#onEdit();
  }

  #tick(trades, isTicked) {
    for (const trade of trades) trade.isTicked = isTicked;
    this.#showTicks();
    this.#onEdit();
  }

  #showTicks() {
    this.#list.querySelectorAll("input").forEach((box, index) => (box.checked = this.trades[index].isTicked));
    this.#all.checked = this.ticked.length === this.trades.length;
    this.#all.indeterminate = !this.#all.checked && this.ticked.length > 0;
  }

  #choose(trade) {
    this.#chosen = trade;
    this.#showList();
    fill(this.#terms, trade ? this.#form(trade) : element("p", { className: "note" }, "Paste a blotter, or add a trade."));
    this.#list.querySelector("[aria-current]")?.scrollIntoView({ block: "nearest" });
  }

  #showList() {
    fill(this.#list, this.trades.map((trade) => this.#line(trade)));
    this.#showTicks();
  }

  #line(trade) {
    const name = this.nameOf(trade);
    const box = element("input", { type: "checkbox", ariaLabel: `Price ${name}`, onchange: () => this.#tick([trade], box.checked) });
    const words = [element("b", {}, name), element("span", {}, trade.cells.notional), element("small", {}, described(trade.cells))];
    const choose = () => {
      this.#choose(trade);
      this.#list.querySelector("[aria-current] button").focus();
    };
    return element("li", { className: trade.problems.length ? "wrong" : "", ariaCurrent: trade === this.#chosen ? "true" : null }, box, button(words, choose, "plain"));
  }

  #form(trade) {
    const { type, side } = trade.cells;
    const { sides } = KINDS[type];
    const text = (heading) => new Field(labelOf(heading, type), input("", { placeholder: blankOf(heading, type) }), isLong(heading) ? "wide" : "");
    this.#fields = {
      id: text("id"),
      type: new Field("Product", select(KIND_NAMES), sides ? "" : "wide"),
      ...(sides && { side: new Field("Side", select({ ...sides, ...(side && !(side in sides) && { [side]: side }) })) }),
      ...Object.fromEntries(headingsOf(trade.cells).map((heading) => [heading, text(heading)])),
    };
    for (const [heading, { control }] of Object.entries(this.#fields)) {
      if (heading in trade.cells) control.value = trade.cells[heading];
      control.addEventListener("input", () => this.#edit(trade, heading, control.value));
    }
    const others = trade.problems.filter(({ heading }) => !(heading in this.#fields));
    for (const { heading, text } of trade.problems) this.#fields[heading]?.complain(text);
    const message = element("p", { className: "error wide" }, others.map(({ heading, text }) => (heading ? `${labelOf(heading, type)}: ${text}` : text)).join("\n"));
    const hint = element("p", { className: "note" }, "Terms such as 18M count from spot. A sale's notional is negative.");
    return [Object.values(this.#fields).map(({ node }) => node), message, element("div", { className: "heading wide" }, hint, button("Remove", () => this.#remove()))];
  }

  #edit(trade, heading, text) {
    if (heading === "type") {
      trade.changeKind(text);
      this.#choose(trade);
      this.#fields.type.control.focus();
    } else {
      trade.edit(heading, text);
      this.#fields[heading].clear();
      this.#showList();
    }
    this.#onEdit();
  }
}
