// The terms of each kind of trade, in a desk's words, and as the cells of a sheet's row.
import { inWords, millions } from "../common/format.js";

const SWAP_SIDES = { payer: "Payer", receiver: "Receiver" };
const FIXED_SIDES = { payer: "Pay fixed", receiver: "Receive fixed" };
const FIVE_YEARS = { maturity: "5Y", strike: "atm" };

// `usual` terms are shown even when they are blank, and a new trade starts as `fresh`.
export const KINDS = {
  bermudan: { name: "Bermudan", sides: SWAP_SIDES, usual: ["expiry", "maturity", "strike", "notional", "exercises"], fresh: { expiry: "1Y", ...FIVE_YEARS } },
  swaption: { name: "Swaption", sides: { ...SWAP_SIDES, straddle: "Straddle" }, usual: ["expiry", "maturity", "strike", "notional"], fresh: { expiry: "1Y", ...FIVE_YEARS } },
  swap: { name: "Swap", sides: FIXED_SIDES, usual: ["start", "maturity", "strike", "notional"], fresh: FIVE_YEARS },
  cap: { name: "Cap or floor", sides: { cap: "Cap", floor: "Floor", straddle: "Straddle" }, usual: ["start", "maturity", "strike", "notional"], fresh: FIVE_YEARS },
  caplet: { name: "Caplet", sides: { cap: "Caplet", floor: "Floorlet", straddle: "Straddle" }, usual: ["expiry", "strike", "notional"], fresh: { expiry: "1Y", strike: "atm" } },
  structured: { name: "Structured swap", usual: ["start", "maturity", "notional", "receive", "pay", "exercises"], fresh: { maturity: "5Y", receive: "rate", pay: "4%" } },
  bond: { name: "Bond", usual: ["start", "maturity", "notional", "coupon", "calls"], fresh: { maturity: "5Y", coupon: "4%" } },
};
export const KIND_NAMES = Object.fromEntries(Object.entries(KINDS).map(([kind, { name }]) => [kind, name]));
// A trade may give either of these.
const ALTERNATIVES = { expiry: "exercise", maturity: "length" };
const LABELS = {
  id: "Name",
  expiry: "Start",
  exercise: "Exercise",
  maturity: "End",
  strike: "Strike, %",
  spread: "Spread, bp",
  exercises: "Exercise dates",
  receive: "Receives",
  pay: "Pays",
};
// The unit of a number that is typed without one.
const UNITS = { strike: "%", spread: "bp", coupon: "%", receive: "%", pay: "%", exercise_fee: "%", discount_spread: "bp" };
const LONG = ["id", "exercises", "receive", "pay", "coupon", "calls", "puts", "stop"];
const BLANKS = {
  start: "Spot",
  notional: "1",
  calls: "2030-06-15 @ 102%",
  "bermudan exercises": "Each fixed period, or 2Y 3Y 5Y",
  "structured exercises": "None, or 2Y 3Y 5Y",
};

export const labelOf = (heading, kind) => (kind === "swap" && heading === "strike" ? "Fixed rate, %" : (LABELS[heading] ?? inWords(heading.replace("schedule.", ""))));

export const blankOf = (heading, kind) => BLANKS[`${kind} ${heading}`] ?? BLANKS[heading] ?? "";

export const isLong = (heading) => LONG.includes(heading) || heading.startsWith("state.");

// The terms to show after the name, the kind and the side.
export function headingsOf(cells) {
  const usual = KINDS[cells.type].usual.map((heading) => (ALTERNATIVES[heading] in cells && !(heading in cells) ? ALTERNATIVES[heading] : heading));
  return [...new Set([...usual, ...Object.keys(cells)])].filter((heading) => !["id", "type", "side"].includes(heading));
}

// A product as text under a sheet's headings, such as `schedule.period`.
export function cellsOf(product, prefix = "") {
  const item = (value) => (value.date ? `${value.date} @ ${value.price}` : String(value));
  const entries = Object.entries(product).flatMap(([name, value]) => {
    if (Array.isArray(value)) return [[prefix + name, value.map((own) => spoken(name, item(own))).join(" | ")]];
    return typeof value === "object" ? Object.entries(cellsOf(value, `${prefix}${name}.`)) : [[prefix + name, spoken(name, String(value))]];
  });
  return Object.fromEntries(entries);
}

// Decimals become per cent or bp, and round amounts millions. Nothing is ever rounded.
function spoken(name, text) {
  if (name === "strike") text = text.replace(/^atm/, "ATM");
  const number = text.trim() === "" ? NaN : Number(text);
  if (Number.isNaN(number)) return text;
  if (name === "notional") return Number(number.toPrecision(3)) === number ? millions(number) : text;
  return name in UNITS ? `${Number((number * (UNITS[name] === "%" ? 100 : 1e4)).toPrecision(15))}${UNITS[name]}` : text;
}

// Puts the label's unit after a number, or after each one of a list, that has none.
export const withUnit = (text, unit) =>
  text.split("|").map((item) => (unit && /^[\s+\-−]*[\d.,]+\s*$/.test(item) ? `${item.trim()}${unit}` : item)).join("|");

// One row under its headings, for the service to read.
export function asSheet(cells) {
  const filled = Object.entries(cells).filter(([, text]) => text.trim());
  const quoted = (text) => `"${text.replaceAll('"', '""')}"`;
  return [filled.map(([heading]) => heading), filled.map(([heading, text]) => quoted(withUnit(text, UNITS[heading])))].map((row) => row.join("\t")).join("\n");
}

// Such as "Payer Bermudan, 2Y to 7Y, 4.1%".
export function described({ type, side, exercise, expiry, start, maturity, length, strike }) {
  const { name, sides } = KINDS[type];
  const way = sides && (sides[side] ?? side ?? Object.values(sides)[0]);
  const what = !way ? name : type.startsWith("cap") ? way : `${way} ${type === "bermudan" ? name : type}`;
  const from = exercise || expiry || start;
  const when = length ? [from, length].filter(Boolean).join(" into ") : [from, maturity].filter(Boolean).join(" to ");
  return [what, when, strike && withUnit(strike, UNITS.strike)].filter(Boolean).join(", ");
}
