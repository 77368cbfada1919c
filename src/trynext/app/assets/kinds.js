// Step 1: which kind of column to use, where each drug has several.

import { element, field, fill, menu } from "./dom.js";
import { isSame } from "./names.js";
import { draft, state } from "./state.js";

const EXAMPLES = 2;

// The drugs keep their names, so that later choices hold for whichever kind is used.
function use(kind) {
  const table = draft.table;
  const every = state.preview.kinds.flatMap(({ columns }) => columns);
  const rulesOf = (drug) =>
    table.rename.filter(([old]) =>
      every.some(([place, other]) => isSame(other, drug) && isSame(table.names[place], old)),
    );
  const named = kind.columns.map(([place, drug]) => [table.names[place], rulesOf(drug)[0]?.[1] ?? drug]);
  const replaced = every.flatMap(([, drug]) => rulesOf(drug));
  table.rename = [
    ...table.rename.filter((rule) => !replaced.includes(rule)),
    ...named.filter(([old, name]) => old !== name),
  ];
  for (const [place] of every) if (table.columns[place].part === "treatments") table.columns[place].part = "";
  for (const [place] of kind.columns) Object.assign(table.columns[place], { part: "treatments", drug: undefined });
}

export function drawKinds(isOffered, changed) {
  const { kinds } = state.preview;
  const { columns, names } = draft.table;
  const isUsed = (place) => columns[place].part === "treatments";
  const used = kinds.filter(({ own }) => own.some(isUsed));
  const options = kinds.map(({ own }, place) => [
    String(place),
    `Such as ${own
      .slice(0, EXAMPLES)
      .map((at) => names[at])
      .join(", ")}`,
  ]);
  const choose = (place) => {
    use(kinds[place]);
    changed();
  };
  const chosen = used.length === 1 ? String(kinds.indexOf(used[0])) : "";
  const control = menu("column-kind", [...(chosen ? [] : [["", "Choose one kind"]]), ...options], chosen, choose);
  const caution = "Several kinds are marked below, so one drug may count as several treatments.";
  const note = used.length > 1 && element("p", { className: "caution" }, caution);
  const title = "Each drug has several columns. Which kind counts?";
  fill("kinds", isOffered && kinds.length > 0 && field(title, control, note));
}
