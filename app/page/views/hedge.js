// The whole hedge as a list of trades: options that cancel the vega, then the curves' own
// instruments, which cancel the delta that is left.
import { notional } from "../common/cells.js";
import { capital, counted, short } from "../common/format.js";
import { table } from "../common/table.js";

const HEADINGS = ["Trade", "Notional", "Instrument", "Strike", "Start", "End", "Cancels", "Risk, per bp"];
// A trade that cancels less than this share of the largest risk is not worth booking.
const NEGLIGIBLE = 1e-4;

// Each curve of a delta that has buckets, with the `notionals` and `quotes` of its hedge.
export function curvesOf(delta, market) {
  const curve = (name, labels, within) => ({
    name,
    labels,
    buckets: within(delta),
    left: within(delta.net ?? delta),
    notionals: (delta.hedge && within(delta.hedge)) ?? [],
    ...(market && within(market)),
  });
  return [
    curve("discount", delta.discount_labels, (holder) => holder.discount_curve),
    curve("forward", delta.forward_labels, (holder) => holder.forward_curve),
    ...Object.entries(delta.forward_curves_labels ?? {}).map(([index, labels]) => curve(index, labels, (holder) => holder.forward_curves?.[index])),
  ].filter(({ buckets }) => buckets.length);
}

// `options` are the hedges' terms, and `cell` formats a risk. With nothing to trade it is null.
export function hedgeTable({ delta, vega }, options, market, cell) {
  const rows = [
    ...(vega?.hedges ?? []).map((hedge, index) => optionRow(hedge, options?.[index] ?? {}, cell)),
    ...(delta ? curvesOf(delta, market) : []).flatMap((curve) => curve.notionals.map((_, index) => quoteRow(curve, index, cell))),
  ].filter(([, size]) => size.value > 0);
  const risk = (row) => Math.abs(row.at(-1).value);
  const largest = Math.max(...rows.map(risk));
  const kept = rows.filter((row) => risk(row) >= NEGLIGIBLE * largest);
  const dust = rows.length > kept.length && `Left out, as under ${100 * NEGLIGIBLE}% of the largest risk: ${counted(rows.length - kept.length, "trade")}.`;
  return rows.length ? table("Hedge", HEADINGS, kept, { text: dust }) : null;
}

const action = (words, isLong) => ({ text: words, value: words, tone: isLong ? "tag long" : "tag short" });

// A rate is a number, or text as it was given.
const level = (rate) => (typeof rate === "number" ? `${short(rate * 100, 6)}%` : String(rate ?? "").replace(/^atm/i, "ATM"));

function optionRow(hedge, { type, side, strike, start, expiry, maturity }, cell) {
  const isBought = hedge.notional > 0;
  const name = [hedge.id, type === "swaption" ? (side ?? "payer") : (side ?? type)].filter((part) => part != null).join(" ");
  const dates = [expiry ?? start, maturity].map((when) => String(when ?? ""));
  return [action(isBought ? "Buy" : "Sell", isBought), notional(Math.abs(hedge.notional)), name, level(strike), ...dates, "Vega", cell(hedge)];
}

function quoteRow({ labels, notionals, left, quotes, index: rate }, place, cell) {
  const [quote, paysFixed] = [quotes?.[place] ?? {}, notionals[place] > 0];
  const words = quote.contract ? ["Buy", "Sell"] : ["Receive", "Pay"];
  const terms = quote.contract ? [String(quote.price), "", ""] : [level(quote.rate), String(quote.start ?? "Spot"), String(quote.maturity ?? "")];
  const name = capital([rate, labels[place]].filter(Boolean).join(" "));
  return [action(words[Number(paysFixed)], paysFixed !== Boolean(quote.contract)), notional(Math.abs(notionals[place])), name, ...terms, "Delta", cell(left[place])];
}
