// The view of a calibration's reply.
import { figure, rough } from "../common/cells.js";
import { button, card, element, fold, note, pair } from "../common/dom.js";
import { save } from "../common/download.js";
import { capital, fixed, grouped, pretty, short } from "../common/format.js";
import { colour, plot } from "../common/plots.js";
import { table } from "../common/table.js";
import { placed, smileCards } from "./fit-smiles.js";
import { tiles, warnings } from "./summary.js";

const UNITS = {
  normal_vol: { scale: 1e4, name: "normal, bp", places: 2 },
  black_vol: { scale: 100, name: "Black, %", places: 3 },
  premium: { scale: 1, name: "premium", places: 8 },
};
const DAY = 864e5;

// `whereIs` names the place of a field in the request.
export function fitView(reply, request, whereIs) {
  const quotes = reply.residuals.map((residual) => placed(residual, request));
  return [
    overview(reply, quotes),
    warnings(reply.warnings, whereIs),
    smileCards(quotes),
    reply.future.length > 0 && futureCard(reply),
    card("The curve, and what the model implies", null, pair(curvePlot(reply), volatilityPlot(reply.rates))),
    fold("Each quote and its miss", residualsTable(quotes)),
    modelFold(reply),
  ];
}

function overview({ converged, rms_normal_vol: error, measured_quotes: measured, model, run }, quotes) {
  const size = (quote) => Math.abs(quote.normal_vol_error ?? 0);
  const worst = quotes.reduce((most, quote) => (size(quote) > size(most) ? quote : most));
  const count = measured < quotes.length ? `${measured} of ${quotes.length}` : quotes.length;
  return tiles([
    ["Fit", converged ? "Converged" : { text: "Not converged", tone: "loss" }, `${count} quotes in ${short(run.seconds)} s`],
    ["Typical miss", `${fixed(error, 1e4, 2)} bp`, "root mean square, in normal volatility"],
    ["Worst miss", `${fixed(worst.normal_vol_error, 1e4, 2)} bp`, `${worst.smile}, at ${fixed(worst.strike, 100, 2)}%`],
    ["Shift", `${fixed(model.shift, 100, 2)}%`, "rates can fall to minus this"],
  ]);
}

function curvePlot({ rates, curves }) {
  const percent = (values) => values.map((value) => value * 100);
  const traces = [{ name: "forward rates", x: rates.fixing_times, y: percent(rates.forwards), line: { shape: "hv", color: colour(0, 3) }, mode: "lines" }];
  const built = Object.entries(curves ?? {}).filter(([, curve]) => curve && rates.fixing_dates);
  built.forEach(([name, { dates, discount_factors: factors }], index) => {
    const years = dates.map((date) => rates.fixing_times[0] + (Date.parse(date) - Date.parse(rates.fixing_dates[0])) / DAY / 365);
    const zeros = percent(factors.map((factor, pillar) => -Math.log(factor) / years[pillar]));
    traces.push({ name: `zero rates, ${name.replace("_", " ")}`, x: years, y: zeros, mode: "lines+markers", line: { color: colour(index + 1, 3) } });
  });
  return plot(traces, { title: "The curve", x: "years", y: "rate, %", legendBelow: true });
}

function volatilityPlot({ fixing_times: x, normal_vols: vols }) {
  const trace = { name: "volatility", x, y: vols.map((vol) => vol * 1e4), mode: "lines+markers", line: { color: colour(0, 1) }, marker: { size: 4 } };
  return plot([trace], { title: "Each rate's volatility, jumps included", x: "fixing, years", y: "normal volatility, bp", yaxis: { rangemode: "tozero" } });
}

function futureCard({ future, correlations }) {
  const traces = future.map(({ start, offsets, normal_vols: vols }, index) => ({
    name: start ? `in ${start} years` : "now",
    x: offsets.map((offset) => offset * 1e4),
    y: vols.map((vol) => (vol == null ? null : vol * 1e4)),
    mode: "lines+markers",
    line: { color: colour(index, future.length) },
  }));
  const title = `1 year into ${future[0].length}, by its start`;
  const smiles = plot(traces, { title, x: "strike less the forward, bp", y: "normal volatility, bp", legendBelow: true });
  const rows = correlations.map(({ lengths, value }) => [lengths.join(" and "), figure(value, 1, 3)]);
  const text = "The smiles that the model expects for options struck in later years. A Bermudan's price rests on them, and on the correlations.";
  return card("The model's future", text, pair(smiles, rows.length > 0 && table("Correlations", ["Swap rates", "Correlation"], rows)));
}

function residualsTable(quotes) {
  const rows = quotes.map((quote) => {
    const { id, kind, smile, unit, expiry, maturity, strike, quoted, fitted, std_error: error } = quote;
    const { scale, name, places } = UNITS[unit];
    const figures = [quoted, fitted, fitted == null ? null : fitted - quoted].map((value) => figure(value, scale, places));
    const terms = [quote.expiry_date ?? figure(expiry, 1, 2), quote.maturity_date ?? figure(maturity, 1, 2), figure(strike, 100, 3)];
    return [String(id ?? `${capital(kind)} ${smile}`), ...terms, name, ...figures, rough(error == null ? null : error * scale)];
  });
  return table("Quotes", ["Quote", "Start", "End", "Strike, %", "Unit", "Quoted", "Fitted", "Miss", "Standard error"], rows);
}

function modelFold({ model, run }) {
  const text = pretty(model);
  const drivers = model.factors.map(({ driver }) => (driver.drivers?.[0] ?? driver).type).join(", ");
  return fold(
    "The fitted model",
    note(`Factors: ${drivers}${model.clock ? ", on a clock" : ""}, under the ${model.measure} measure. The misses are those of the full scheme on ${grouped(run.paths)} paths. The command can price with the saved file.`),
    element("pre", { tabIndex: 0 }, text),
    button("Save as fit.json", () => save("fit.json", new Blob([text], { type: "application/json" }))),
  );
}
