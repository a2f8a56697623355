// Numbers, paths and JSON as text.

export const fixed = (value, scale, places) => (value == null ? "–" : grouped(value * scale, places));

export const short = (value, digits = 2) => {
  const rounded = Number(value.toPrecision(digits));
  const size = Math.abs(rounded);
  return size && (size < 1e-5 || size > 1e9) ? rounded.toExponential(digits - 1) : String(rounded);
};

export const grouped = (value, places = 0) =>
  value.toLocaleString("en", { minimumFractionDigits: places, maximumFractionDigits: places, signDisplay: "negative" });

// An amount as a desk says it: 14.3mm, or 512k.
export function millions(value) {
  const rounded = Number(value.toPrecision(3));
  const [size, suffix] = [[1e9, "bn"], [1e6, "mm"], [1e3, "k"]].find(([least]) => Math.abs(rounded) >= least) ?? [1, ""];
  return `${short(rounded / size, 3)}${suffix}`;
}

export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);

// A field's name in words.
export const inWords = (name) => capital(name.replaceAll(/[_.]/g, " "));

export const counted = (count, noun) => `${grouped(count)} ${noun}${count === 1 ? "" : "s"}`;

// A length of time as the market names it. Holidays move a date by days, which this rounds away.
export function term(years) {
  const months = Math.round(years * 12);
  if (years < 0.07) return `${Math.round(years * 365)}D`;
  return months % 12 ? `${months}M` : `${months / 12}Y`;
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
  const lines = Object.entries(value).filter(([, item]) => item !== undefined).map(
    ([key, item]) => inner + (isList ? "" : `${JSON.stringify(key)}: `) + pretty(item, inner),
  );
  return `${isList ? "[" : "{"}\n${lines.join(",\n")}\n${indent}${isList ? "]" : "}"}`;
}
