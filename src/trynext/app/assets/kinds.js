// Step 1: which kind of column to use, where each drug has several.

import { element, field, fill, menu } from "./dom.js";
import { draft, state } from "./state.js";

const EXAMPLES = 2;

// The drugs that have just one column are in every kind.
const placesOf = ({ panel }) =>
  Object.keys(panel).filter((place) => !draft.table.kinds.every((kind) => place in kind.panel));
const isUsed = (place) => draft.table.columns[place].part === "treatments";

// A drug that the user has left out stays out.
function use(kind) {
  const { columns, kinds } = draft.table;
  const used = kinds.flatMap(placesOf).filter(isUsed);
  const drugs = used.map((place) => columns[place].drug);
  for (const place of used) columns[place].part = "";
  for (const place of placesOf(kind)) {
    if (!used.length || drugs.includes(columns[place].drug)) columns[place].part = "treatments";
  }
}

export function drawKinds(isOffered, changed) {
  const { kinds, names } = draft.table;
  const isAsked = new Set(state.preview.guess.choices.map(({ panel }) => JSON.stringify(panel))).size > 1;
  const used = kinds.filter((kind) => placesOf(kind).some(isUsed));
  const examples = (kind) =>
    placesOf(kind)
      .slice(0, EXAMPLES)
      .map((place) => names[place]);
  const options = kinds.map((kind, place) => [String(place), `Such as ${examples(kind).join(", ")}`]);
  const choose = (place) => {
    use(kinds[place]);
    changed();
  };
  const chosen = used.length === 1 ? String(kinds.indexOf(used[0])) : "";
  const control = menu("column-kind", [...(chosen ? [] : [["", "Choose one kind"]]), ...options], chosen, choose);
  const caution = "Several kinds are marked below, so one drug may count as several treatments.";
  const title = "Each drug has several columns. Which kind counts?";
  fill(
    "kinds",
    isOffered && kinds.length > 0 && !isAsked && field(title, control),
    isOffered && used.length > 1 && element("p", { className: "caution" }, caution),
  );
}
