// The service's messages speak of a request, which the desk's user never sees.

const REWORDINGS = [
  ["market.fixings", "the past fixings, under Sheets"],
  // A quote's terms are enough to find it in its grid.
  [/quotes\[\d+\] (?=\()/g, ""],
];

export const reworded = (message) => REWORDINGS.reduce((text, [from, to]) => text.replace(from, to), message);

export const rewordedAll = (warnings) => warnings.map((warning) => ({ ...warning, message: reworded(warning.message) }));
