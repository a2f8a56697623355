// A Bermudan that a fitted model can price, as a trade for the desk's ticket.

const LONGEST_YEARS = 10;

export function bermudanIn({ model, residuals, rates }) {
  const lastQuoted = Math.max(...residuals.map(({ maturity }) => maturity));
  const years = Math.min(Math.max(Math.floor(lastQuoted + 0.05), 2), LONGEST_YEARS);
  const onTimes = Array.isArray(model.tenor);
  const when = (year) => (onTimes ? `${year}` : `${year}Y`);
  return {
    id: `${years}Y Bermudan`,
    type: "bermudan",
    side: "payer",
    expiry: when(1),
    maturity: when(years),
    strike: `${nearTheMoney(rates, years)}%`,
    notional: "10000000",
    ...(onTimes && { schedule: { period: "1Y" } }),
  };
}

// The average forward up to the maturity, in %, to the nearest quarter.
function nearTheMoney({ fixing_times: times, forwards }, maturity) {
  const within = forwards.filter((_, index) => index === 0 || times[index] < maturity);
  return Math.round((400 * within.reduce((sum, forward) => sum + forward)) / within.length) / 4;
}
