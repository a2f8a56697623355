// One trade on the ticket: the product that the service read, and the cells that show it.
import { problemsOf, readSheet } from "../common/service.js";
import { asSheet, cellsOf, KINDS } from "./terms.js";
import { reworded } from "./wording.js";

export class Trade {
  isTicked = true;
  // What is wrong with it: each has a `text`, and the `heading` of its cell if it has one.
  problems = [];
  #edited = new Set();

  // `remarks` are the blotter's descriptive columns, such as the counterparty.
  constructor(product, remarks = {}) {
    [this.product, this.cells, this.remarks] = [product, cellsOf(product), remarks];
  }

  edit(heading, text) {
    this.cells[heading] = text;
    this.#edited.add(heading);
    this.problems = this.problems.filter((problem) => problem.heading && problem.heading !== heading);
  }

  // Only its name and its notional carry over.
  changeKind(type) {
    const { id = "", notional = "" } = this.cells;
    this.product = { type, ...KINDS[type].fresh };
    this.cells = cellsOf(this.product);
    this.#edited.clear();
    this.problems = [];
    this.edit("id", id);
    this.edit("notional", notional);
  }

  // The service reads the edits as it would a blotter's row. What was not edited stays as it was.
  async read() {
    this.problems = [];
    if (!this.#edited.size) return true;
    try {
      // A name is kept as it was typed: in a blotter, "Total" would mean something.
      const { id, ...terms } = this.cells;
      const { products } = await readSheet("trades", asSheet(terms));
      const read = { ...products[0], id: id?.trim() || undefined };
      const fields = [...this.#edited].map((heading) => heading.split(".")[0]);
      this.product = { ...this.product, ...Object.fromEntries(fields.map((field) => [field, read[field]])) };
      return true;
    } catch (error) {
      this.problems = problemsOf(error).map(({ msg }) => this.#placed(reworded(msg).replace(/^line \d+: /, "")));
      return false;
    }
  }

  // A sheet's problem starts with the name of its field, or else quotes its cell.
  #placed(message) {
    const [, named, text] = /^([a-z_.]+)(?:\[\d+\])?[\w.]*: (.*)$/s.exec(message) ?? [];
    if (named) return { heading: named, text };
    const quotes = [...message.matchAll(/"(.+?)(?:%|bp)?"/g)].map(([, quoted]) => quoted);
    const heading = [...this.#edited].findLast((own) => quotes.some((quoted) => own === quoted || (own !== "id" && this.cells[own].includes(quoted))));
    return { heading, text: message };
  }
}
