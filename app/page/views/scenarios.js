// A ladder of scenarios. `cell` formats a change in value.
import { signed } from "../common/cells.js";
import { table } from "../common/table.js";

export function scenariosTable(scenarios, cell) {
  const rows = scenarios.map(({ id, change }, index) => [String(id ?? `Scenario ${index + 1}`), signed(cell(change))]);
  return table("Scenarios", ["Scenario", "Gain"], rows, { barsOf: 1 });
}
