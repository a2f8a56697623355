// The price of each trade, and of all of them together.
import { figure, money, notional } from "../common/cells.js";
import { table } from "../common/table.js";

// `trades` are as they were sent: each has its `name`, `notional` and `remarks`.
export function pricesTable({ results, total }, trades) {
  const remarks = [...new Set(trades.flatMap((trade) => Object.keys(trade.remarks)))];
  // A structured swap or a bond has no strike, though its result says 0.
  const rate = (result, field) => figure(["structured", "bond"].includes(result.type) ? null : result[field], 100, 3);
  const columns = [
    ["Trade", (_, trade) => trade.name, "Total"],
    ["Price", (result) => money(result.prices.full), money(total.prices.full)],
    ["Notional", (_, trade) => (Number.isFinite(trade.notional) ? notional(trade.notional) : "Varies")],
    ["Start", (result) => result.expiry_date ?? figure(result.expiry, 1, 2)],
    ["End", (result) => result.maturity_date ?? figure(result.maturity, 1, 2)],
    ["Strike, %", (result) => rate(result, "strike")],
    ["Forward, %", (result) => rate(result, "forward")],
    ["Volatility, bp", (result) => figure(result.prices.full.normal_vol, 1e4, 1)],
    ["Other bound", (result) => money(otherBound(result))],
    ...remarks.map((heading) => [heading, (_, trade) => trade.remarks[heading] ?? ""]),
  ].filter(([, cell]) => results.some((result, index) => cell(result, trades[index])));
  const rows = results.map((result, index) => columns.map(([, cell]) => cell(result, trades[index])));
  const bounds = results.some(otherBound) && "With rights to exercise, the price is that of a fitted rule. The true value lies between it and the other bound.";
  return table("Prices", columns.map(([heading]) => heading), rows, { total: rows.length > 1 && columns.map(([, , cell]) => cell ?? ""), text: bounds });
}

// With rights to exercise, the price is one bound, and the true value lies between the two.
const otherBound = ({ prices, lower_bound: lower, upper_bound: upper }) => (lower?.value === prices.full.value ? upper : lower);
