// What the risks depend on besides the trades and the market: precision, and the counterparty.
import { element, select } from "../common/dom.js";
import { Field, input } from "../common/field.js";
import { withUnit } from "./terms.js";

const PATHS = { 4096: "Quick: 4,096", 16384: "Standard: 16,384", 65536: "Fine: 65,536" };
const HOLD = { model: "The model", normal_vols: "Normal volatilities" };

const POWERS = { k: "e3", mm: "e6", bn: "e9" };

// As a request takes it: 5mm is 5e6. Whatever else is typed, the service reads or explains.
const spelt = (text, unit) => withUnit(text.replace(/^(\d+(?:\.\d+)?) ?(k|mm|bn)$/, (_, size, scale) => size + POWERS[scale]), unit);

export class Settings {
  #paths = new Field("Paths", select(PATHS));
  #hold = new Field("As rates move, hold", select(HOLD));
  // Each has the path of its field in a request's `exposure`, and the unit of a bare number.
  #credit = [
    [["counterparty", "spread"], "bp", new Field("Their spread, bp", input("100"))],
    [["counterparty", "recovery"], "%", new Field("Their recovery, %", input("40"))],
    [["own", "spread"], "bp", new Field("Your spread, bp", input("", { placeholder: "No DVA" }))],
    [["own", "recovery"], "%", new Field("Your recovery, %", input("40"))],
    [["collateral", "threshold"], "", new Field("Collateral threshold", input("", { placeholder: "None, or 5mm" }))],
    [["collateral", "margin_days"], "", new Field("Margin period, days", input("10"))],
    [["quantile"], "%", new Field("Quantile, %", input("95"))],
  ];

  constructor(onEdit) {
    const group = (title, fields) => element("details", {}, element("summary", {}, title), element("div", { className: "terms" }, fields.map(({ node }) => node)));
    this.node = element("div", { className: "settings", oninput: onEdit }, group("Precision", [this.#paths, this.#hold]), group("Counterparty", this.#credit.map(([, , field]) => field)));
  }

  get simulation() {
    return { schemes: ["full"], paths: Number(this.#paths.value) };
  }

  get hold() {
    return this.#hold.value;
  }

  get exposure() {
    const exposure = {};
    for (const [[name, part], unit, { value }] of this.#credit) {
      if (value) exposure[name] = part ? { ...exposure[name], [part]: spelt(value, unit) } : spelt(value, unit);
    }
    // A party without a spread, or collateral without a threshold, is not wanted.
    const wanted = ([, value]) => typeof value === "string" || value.spread || value.threshold;
    return Object.fromEntries(Object.entries(exposure).filter(wanted));
  }

  locate([top, ...path]) {
    if (top === "simulation" && path[0] === "paths") return { field: this.#paths, name: this.#paths.label };
    const found = top === "exposure" && path.length > 0 && this.#credit.find(([own]) => own.every((part, depth) => part === (path[depth] ?? part)));
    return found ? { field: found[2], name: found[2].label } : undefined;
  }
}
