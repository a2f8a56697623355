// How far a simulation can be trusted. It stays folded, since whatever is amiss is also a warning.
import { estimate } from "../common/cells.js";
import { fold } from "../common/dom.js";
import { grouped, short } from "../common/format.js";
import { tiles } from "./summary.js";

export function diagnosticsFold({ results, total, diagnostics, run }, ...more) {
  const [best] = Object.keys(results[0].prices);
  const margin = diagnostics.moment_margin;
  const checks = tiles([
    ["Paths", grouped(run.paths), `${run.steps} steps, in ${short(run.seconds)} s on ${run.engine}`],
    total?.time_step_bias && ["Bias of the time step", estimate(total.time_step_bias), "in the total"],
    ["Worst miss of the curve, bp", estimate(diagnostics.martingale[best], 1e4), "zero-strike caplets; should be noise"],
    ["Moment margin", margin == null ? "no limit" : short(margin), `drift error ${short(diagnostics.drift_error)} a year`],
  ]);
  return fold("Numerical diagnostics", checks, more);
}
