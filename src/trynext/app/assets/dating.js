// Step 1: the column that says when each subject was seen. It may have a part as well.

import { element, field, fill, menu } from "./dom.js";
import { distinct, quoted } from "./names.js";
import { draft, state } from "./state.js";

const USE = "With a date, old subjects may count for less, and the report tests on the latest and shows the rates that move.";

export function drawDating(changed) {
  const { table } = draft;
  const { date: found } = state.preview;
  const choose = (name) => {
    table.date = name;
    changed();
  };
  const options = [["", "No column"], ...distinct(table.names.filter(Boolean)).map((name) => [name, name])];
  const columns = menu("date", options, table.date ?? "", choose, { "aria-describedby": "about-date" });
  const offer = found && element("b", {}, `${quoted([found])} looks like such a date, and spans several years. `);
  fill(
    "dating",
    element("div", { className: "fields" }, field("When the subject was seen", columns)),
    element("p", { id: "about-date", className: "note" }, offer, USE),
  );
}
