// The index, the date and the sheets of a market. They make the request of a fit.
import { element, fold, select } from "../common/dom.js";
import { Field, input } from "../common/field.js";
import { Sheet } from "./sheet.js";

const UNITS = {
  "": "As its title says",
  "normal bp": "Normal, in bp",
  "normal %": "Normal, in %",
  "normal decimals": "Normal, in decimals",
  "black %": "Black, in %",
  "black decimals": "Black, in decimals",
};
const CURVE = { kind: "curve", list: "quotes", noun: "rate" };

function indexField(label, indices, chosen) {
  const groups = [...Map.groupBy(indices, ({ currency }) => currency)].map(([currency, own]) =>
    element("optgroup", { label: currency }, own.map(({ name }) => element("option", { selected: name === chosen }, name))),
  );
  return new Field(label, element("select", {}, groups));
}

export class Market {
  constructor({ indices, sample }, onEdit) {
    this.index = indexField("Index", indices, sample.index);
    this.date = new Field("Valuation date", input(sample.date, { type: "date" }));
    this.curve = new Sheet({ ...CURVE, title: "Curve", hint: "Swap rates, and any deposits, FRAs or futures.", sample: sample.curve, index: this.index, onEdit });
    this.grid = new Sheet({
      title: "Volatilities",
      hint: "Swaptions at the money, a cube or caps, under a title that gives their unit.",
      kind: "quotes",
      list: "quotes",
      noun: "quote",
      sample: sample.quotes,
      index: this.index,
      options: { unit: new Field("Unit", select(UNITS)) },
      onEdit,
    });
    this.discountIndex = indexField("Index of the discount curve", indices, "ESTR");
    this.discount = new Sheet({ ...CURVE, title: "Discount curve", hint: "Leave it empty to discount on the index's own curve.", rows: 6, index: this.discountIndex, onEdit });
    const hint = "A date and a rate in each row, for periods that have begun: every day's, on an overnight index.";
    this.fixings = new Sheet({ title: "Fixings", hint, kind: "fixings", list: "fixings", noun: "fixing", rows: 6, index: this.index, onEdit });
    this.discount.field.node.before(this.discountIndex.node);
    for (const { control } of [this.index, this.date, this.discountIndex]) control.addEventListener("input", onEdit);

    const lead = element("p", { className: "note" }, "Paste from a spreadsheet, with the headings, or drop a CSV or Excel file on a box. The samples are invented, and ready to price.");
    this.node = element(
      "div",
      { className: "stack" },
      element("div", { className: "card market" }, this.index.node, this.date.node, lead),
      element("div", { className: "sheets" }, this.curve.node, this.grid.node),
    );
    this.more = element("div", { className: "stack" }, fold("Past fixings, for seasoned trades", this.fixings.node), fold("Discount on another curve", this.discount.node));
  }

  get sheets() {
    return [this.curve, this.grid, this.fixings, this.discount];
  }

  // The problems of a request that lacks a sheet, in the service's own form.
  get missing() {
    const lacking = [
      !this.date.value && [["market", "valuation_date"], "Give the date of the quotes."],
      this.curve.isEmpty && [["market", this.#curveName], "Paste the index's swap rates here."],
      this.grid.isEmpty && [["quotes"], "Paste the volatilities here."],
    ];
    return lacking.filter(Boolean).map(([path, msg]) => ({ loc: ["body", ...path], msg }));
  }

  // No tenor is given: the service chooses one that reaches the quotes.
  request() {
    const curves = {
      discount_curve: { index: this.discountIndex.value, quotes: this.discount.entries },
      [this.#curveName]: { index: this.index.value, quotes: this.curve.entries },
    };
    const history = Object.fromEntries(this.fixings.entries.map(({ date, rate }) => [date, rate]));
    const fixings = this.fixings.isEmpty ? undefined : { [this.index.value]: history };
    return { market: { valuation_date: this.date.value, ...curves, fixings }, quotes: this.grid.entries };
  }

  // The field, and the place in it, that a path in a request leads to.
  locate([top, ...path]) {
    const inSheet = (sheet, rest) => ({ field: sheet.field, name: sheet.title, place: sheet.placeOf(rest) });
    if (top === "quotes") return inSheet(this.grid, path);
    if (top !== "market") return undefined;
    const [name, part, ...rest] = path;
    if (name === "valuation_date") return { field: this.date, name: this.date.label };
    if (name === "fixings") return inSheet(this.fixings, []);
    if (!["discount_curve", "forward_curve"].includes(name)) return undefined;
    const [sheet, index] = name === this.#curveName ? [this.curve, this.index] : [this.discount, this.discountIndex];
    return part === "index" ? { field: index, name: index.label } : inSheet(sheet, part === "quotes" ? rest : []);
  }

  get #curveName() {
    return this.discount.isEmpty ? "discount_curve" : "forward_curve";
  }
}
