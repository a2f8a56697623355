// The main parameters of a request as form fields. Each field knows its path in the JSON.
import { element } from "../common/dom.js";
import { Field } from "../common/field.js";
import { inWords } from "../common/format.js";

// Each has a variance near 1 a year, so that changing the driver keeps the volatilities' meaning.
const DRIVERS = {
  nig: { alpha: 4, beta: 0, delta: 4 },
  brownian: { sigma: 1 },
  merton: { sigma: 0.8, intensity: 0.5, jump_mean: 0, jump_std: 0.8 },
  kou: { sigma: 0.7, intensity: 4, p_up: 0.5, eta_up: 4, eta_down: 4 },
  variance_gamma: { sigma: 1, nu: 0.1, theta: 0 },
};
const SIMULATION = { paths: "16384", target_std_error: "none", seed: "0", max_step: "0.5" };
const SCHEMES = ["full", "frozen", "taylor", "taylor2"];

const isObject = (value) => value !== null && typeof value === "object";
// Hundreds of fitted numbers are no use as fields; they stay in the JSON.
const hasRegimes = (factor) => [factor?.driver?.type, factor?.volatility?.type].includes("piecewise");
const read = (request, path) => path.reduce((value, part) => value?.[part], request);

// Anything but a plain number goes to the service as typed; it reads "3.5%" and explains the rest.
const typed = (text) => (/^\s*-?(\d+\.?\d*|\.\d+)(e-?\d{1,2})?\s*$/i.test(text) ? Number(text) : text);

function write(request, path, value) {
  const parent = path.slice(0, -1).reduce((node, part) => (node[part] ??= {}), request);
  if (value === undefined) delete parent[path.at(-1)];
  else parent[path.at(-1)] = value;
}

export class Form {
  #container;
  #onChange;
  #request;
  #fields = [];

  constructor(container, onChange) {
    this.#container = container;
    this.#onChange = onChange;
  }

  show(request, prices) {
    this.#request = request;
    this.#fields = [];
    const factors = read(request, ["model", "factors"]) ?? [];
    if (!isObject(request) || !Array.isArray(factors)) return this.#container.replaceChildren();
    this.#container.replaceChildren(
      ...this.#curveQuotes(),
      ...factors.flatMap((factor, index) => (hasRegimes(factor) ? [] : [this.#factor(factor, index, prices)])),
      group("Model", this.#tenorEnd(), this.#text(["model", "shift"], factors.length ? "0" : "fitted")),
      group(
        "Simulation",
        Object.entries(SIMULATION).map(([name, hint]) => this.#text(["simulation", name], hint)),
        this.#varianceReduction(),
      ),
      ...(prices
        ? [
            group("Schemes", this.#members(["simulation", "schemes"], SCHEMES, SCHEMES.slice(0, 3))),
            group("Greeks", this.#members(["greeks"], ["delta", "vega", "gamma", "theta"], [])),
          ]
        : []),
    );
  }

  // The field whose path leads to the error's, or else the first one below it.
  fieldFor(loc) {
    const starts = (path, prefix) => prefix.every((part, index) => path[index] === part);
    const above = this.#fields.find(({ path }) => starts(loc, path));
    return (above ?? (loc.length > 3 ? this.#fields.find(({ path }) => starts(path, loc)) : undefined))?.field;
  }

  #curveQuotes() {
    return ["discount_curve", "forward_curve"].flatMap((name) => {
      const quotes = read(this.#request, ["market", name, "quotes"]);
      if (!Array.isArray(quotes) || !quotes.every(isObject)) return [];
      const rates = quotes.map(({ type, maturity, contract }, index) => {
        const path = ["market", name, "quotes", index, contract ? "price" : "rate"];
        return this.#text(path, "", `${type} ${contract ?? maturity}`, "third");
      });
      const today = name === "discount_curve" ? this.#text(["market", "valuation_date"], "", undefined, "wide") : null;
      return [group(`Quotes of the ${name.replace("_", " ")}`, today, rates)];
    });
  }

  #tenorEnd() {
    const path = ["model", "tenor", "end"];
    return read(this.#request, path) === undefined ? null : this.#text(path, "", "tenor end");
  }

  #factor(factor, index, prices) {
    const parameters = (part) => {
      const entries = isObject(factor?.[part]) ? Object.entries(factor[part]) : [];
      const plain = entries.filter(([name, value]) => name !== "type" && ![value].flat().some(isObject));
      return plain.map(([name]) => this.#text(["model", "factors", index, part, name], "", part === "volatility" ? `volatility ${name}` : name));
    };
    const driver = ["model", "factors", index, "driver"];
    return group(`Factor ${index + 1}`, this.#driverType(driver, prices), parameters("driver"), parameters("volatility"));
  }

  #driverType(path, prices) {
    const current = String(read(this.#request, [...path, "type"]));
    const names = [...new Set([...Object.keys(DRIVERS), current])];
    const select = element("select", {}, names.map((name) => element("option", { selected: name === current }, name)));
    select.addEventListener("change", () => {
      this.#set(path, { type: select.value, ...DRIVERS[select.value] });
      this.show(this.#request, prices);
      this.fieldFor([...path, "type"]).control.focus();
    });
    return this.#field([...path, "type"], "driver", select, "wide");
  }

  #text(path, placeholder, label = path.at(-1), width = "") {
    const value = read(this.#request, path) ?? "";
    const isList = Array.isArray(value) || path.at(-1) === "values";
    const input = element("input", { value: [value].flat().join(", "), placeholder, autocomplete: "off" });
    input.addEventListener("input", () => {
      const items = isList ? input.value.split(",").map(typed) : [typed(input.value)];
      const single = items.length === 1 && (!isList || path.at(-1) === "values");
      this.#set(path, input.value.trim() === "" ? undefined : single ? items[0] : items);
    });
    return this.#field(path, label, input, isList ? "wide" : width);
  }

  #varianceReduction() {
    const path = ["simulation", "variance_reduction"];
    const box = element("input", { type: "checkbox", checked: read(this.#request, path) !== false });
    box.addEventListener("change", () => this.#set(path, box.checked));
    return this.#field(path, "variance_reduction", box, "check wide");
  }

  #members(path, names, byDefault) {
    const chosen = [read(this.#request, path) ?? byDefault].flat();
    const boxes = names.map((name) => element("input", { type: "checkbox", checked: chosen.includes(name) }));
    return boxes.map((box, index) => {
      box.addEventListener("change", () => this.#set(path, names.filter((_, i) => boxes[i].checked)));
      return this.#field(path, names[index], box, "check");
    });
  }

  #field(path, name, control, kind) {
    const field = new Field(inWords(name), control, kind);
    this.#fields.push({ path, field });
    return field.node;
  }

  #set(path, value) {
    write(this.#request, path, value);
    this.#onChange(this.#request);
  }
}

const group = (title, ...fields) => element("fieldset", {}, element("legend", {}, title), ...fields);
