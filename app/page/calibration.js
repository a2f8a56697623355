// The view of a calibration's reply.
import { card, element, table } from "./dom.js";
import { fixed, pretty, short } from "./format.js";
import { againstStrike, colour, plot, smiles } from "./plots.js";
import { tiles, warnings } from "./summary.js";

const UNITS = {
  normal_vol: { scale: 1e4, name: "normal volatility, bp", places: 2 },
  black_vol: { scale: 100, name: "Black volatility, %", places: 3 },
  premium: { scale: 1, name: "premium", places: 8 },
};

export function calibrationView(reply) {
  const { residuals, run } = reply;
  const units = [...new Set(residuals.map((residual) => residual.unit))];
  const plots = units.map((unit) => fitPlot(residuals.filter((r) => r.unit === unit), UNITS[unit]));
  return [
    tiles([
      ["Fit", reply.converged ? "converged" : "not converged", `${residuals.length} quotes in ${short(run.seconds)} s`],
      ["Root mean square error", `${short(reply.rms_normal_vol * 1e4, 3)} bp`, "of normal volatility"],
      ["Checked on", `${run.paths.toLocaleString("en")} paths`, "of the full scheme, not the fast approximation"],
    ]),
    warnings(reply.warnings),
    card("Fitted against quoted", "Circles are the quotes, and lines the fitted model.", element("div", { className: "pair" }, plots)),
    card("Residuals", null, residualsTable(residuals)),
    card("The fitted model", "Ready to paste into a pricing request.", element("pre", { tabIndex: 0 }, pretty(reply.model))),
  ];
}

function fitPlot(residuals, { scale, name }) {
  const groups = smiles(residuals);
  const traces = groups.flatMap(([label, members], index) => {
    const color = colour(index, groups.length);
    const quoted = { mode: "markers", marker: { color, size: 9, symbol: "circle-open" }, showlegend: false };
    return [
      againstStrike(label, members, (member) => member.fitted, scale, { line: { color }, marker: { size: 3 } }),
      againstStrike(`${label}, quoted`, members, (member) => member.quoted, scale, quoted),
    ];
  });
  return plot(traces, { title: "Each maturity's smile", x: "strike, %", y: name });
}

function residualsTable(residuals) {
  const rows = residuals.map(({ id, unit, expiry, maturity, strike, quoted, fitted, std_error: error }, index) => {
    const { scale, name, places } = UNITS[unit];
    const figures = [quoted, fitted, fitted == null ? null : fitted - quoted].map((figure) => fixed(figure, scale, places));
    const where = [fixed(expiry, 1, 2), fixed(maturity, 1, 2), fixed(strike, 100, 3)];
    return [String(id ?? index), ...where, name, ...figures, error == null ? "–" : short(error * scale)];
  });
  return table("Residuals", ["quote", "expiry", "maturity", "strike %", "unit", "quoted", "fitted", "miss", "std error"], rows);
}
