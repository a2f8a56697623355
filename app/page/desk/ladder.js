// The delta of each quote, before and after the hedge's options.
import { money } from "../common/cells.js";
import { fold } from "../common/dom.js";
import { capital } from "../common/format.js";
import { ladder } from "../common/plots.js";
import { table } from "../common/table.js";
import { curvesOf } from "../views/hedge.js";

export function ladderView(delta) {
  const curves = curvesOf(delta);
  const names = ["The trades", ...(delta.net ? ["With the options"] : [])];
  const series = ({ buckets, left }) => names.map((name, index) => [name, [buckets, left][index]]);
  const title = ({ name }) => (curves.length > 1 ? `Delta on the ${name} curve` : "Delta");
  const plots = curves.map((curve) => ladder(curve.labels, series(curve), { title: title(curve), x: "quote", y: "gain for +1 bp" }));
  const rows = curves.flatMap((curve) =>
    curve.labels.map((label, place) => [capital(curves.length > 1 ? `${curve.name}: ${label}` : label), ...series(curve).map(([, own]) => money(own[place]))]),
  );
  const total = ["Total", ...[delta, delta.net].filter(Boolean).map(({ parallel }) => money(parallel))];
  return [plots, fold("The ladder, quote by quote", table("Delta ladder", ["Quote", ...names], rows, { total }))];
}
