// A figure for a table or a tile: the `text` that is shown, and the `value` that is downloaded.
// A simulated one also has an `error`, with its `errorText`.
import { fixed, grouped, millions, short } from "./format.js";

// Fifteen digits drop the dust that scaling leaves, as in 4.1000000000000005%.
const scaled = (value, scale) => Number((value * scale).toPrecision(15));

export const figure = (value, scale, places) => (value == null ? null : { text: fixed(value, scale, places), value: scaled(value, scale) });

export const rough = (value, digits = 2) => (value == null ? null : { text: short(value, digits), value });

export const notional = (value) => ({ text: millions(value), value });

function withError(value, error, places) {
  // Rounded up, so that no simulated figure looks exact.
  const shown = Math.max(error, 10 ** -places);
  return { text: grouped(value, places), value, error, errorText: error > 0 ? grouped(shown, places) : "" };
}

// To the second digit of its standard error.
export function estimate(simulated, scale = 1) {
  if (!simulated) return null;
  const [value, error] = [simulated.value * scale, simulated.std_error * scale];
  if (Math.abs(value) > 1e12 || Math.max(Math.abs(value), error) < 1e-7) {
    return { text: short(value), value, error, errorText: error > 0 ? short(error) : "" };
  }
  const last = error > 0 ? 1 - Math.floor(Math.log10(error)) : 5 - Math.floor(Math.log10(Math.abs(value)));
  return withError(value, error, Math.min(Math.max(last, 0), 7));
}

// In whole units of currency, unless it is so small that they would hide it.
export function money(simulated) {
  if (!simulated) return null;
  const { value, std_error: error } = simulated;
  const size = Math.max(Math.abs(value), error ?? 0);
  return withError(value, error, size >= 10 || size < 1e-7 ? 0 : Math.min(1 - Math.floor(Math.log10(size)), 7));
}

// The same cell, coloured as a gain or a loss.
export const signed = (cell) => cell && { ...cell, text: cell.value > 0 ? `+${cell.text}` : cell.text, tone: ["loss", "", "gain"][Math.sign(cell.value) + 1] };
