// Numbers, paths and JSON as text.

export const fixed = (value, scale, places) => (value == null ? "–" : (value * scale).toFixed(places));

export const short = (value, digits = 2) => {
  const rounded = Number(value.toPrecision(digits));
  const size = Math.abs(rounded);
  return size && (size < 1e-5 || size > 1e9) ? rounded.toExponential(digits - 1) : String(rounded);
};

const grouped = (value, places) =>
  value.toLocaleString("en", { minimumFractionDigits: places, maximumFractionDigits: places });

export const amount = (value, digits = 2) =>
  Math.abs(value) < 1000 ? short(value, digits) : grouped(Number(value.toPrecision(digits)), 0);

// A length of time as the market names it. Holidays move a date by days, which this rounds away.
export function term(years) {
  const months = Math.round(years * 12);
  if (years < 0.07) return `${Math.round(years * 365)}D`;
  return months % 12 ? `${months}M` : `${months / 12}Y`;
}

// The value to the second digit of its standard error.
export function withError({ value, std_error: error }, scale) {
  const [v, e] = [value * scale, error * scale];
  if (Math.abs(v) > 1e12 || Math.max(Math.abs(v), e) < 1e-7) return `${short(v)} ± ${short(e)}`;
  const places = e > 0 ? Math.min(Math.max(1 - Math.floor(Math.log10(e)), 0), 7) : 6;
  return `${grouped(v, places)} ± ${grouped(e, places)}`;
}

export const dotted = (path) =>
  path.map((part) => (typeof part === "number" ? `[${part}]` : `.${part}`)).join("").replace(/^\./, "");

// Like JSON.stringify with indentation, but short objects and lists of numbers stay on one line.
export function pretty(value, indent = "") {
  const flat = JSON.stringify(value, null, 1).replace(/([[{])\n */g, "$1").replace(/\n *([\]}])/g, "$1").replace(/\n */g, " ");
  const isList = Array.isArray(value);
  const nested = value && typeof value === "object" && Object.values(value).some((v) => typeof v === "object");
  if (!nested || flat.length < 60) return flat;
  const inner = `${indent}  `;
  const lines = Object.entries(value).map(
    ([key, item]) => inner + (isList ? "" : `${JSON.stringify(key)}: `) + pretty(item, inner),
  );
  return `${isList ? "[" : "{"}\n${lines.join(",\n")}\n${indent}${isList ? "]" : "}"}`;
}
