// Step 1: the first rows, each column's part, and the rows and names to leave out or merge.

import { columnsWith, isLong, mayJoinTheKey } from "./choices.js";
import { byId, chips, element, field, fill, input, menu, rules, say, show } from "./dom.js";
import { guessedTable, presentGuess } from "./guess.js";
import { drawKinds } from "./kinds.js";
import { distinct, quoted } from "./names.js";
import { draft, state } from "./state.js";

const PARTS = [
  ["", "Not used"],
  ["treatments", "A treatment's results"],
  ["treatment", "What was tried"],
  ["outcome", "How it went"],
  ["subject", "The subject's ID"],
  ["group", "The patient (may recur)"],
  ["covariates", "Describes the subject"],
  ["categorical", "Describes, in number codes"],
  ["step", "Order or date"],
  ["cost_column", "What the trial cost"],
  ["failed", "How the trial ended"],
];
const ONLY_IF_LONG = ["cost_column", "failed"];
const MANY_COLUMNS = 10;

export function drawColumns(changed) {
  drawParts(changed);
  const { where, rename, firstPer, treatments, costPattern } = draft.table;
  drawRules(changed);
  byId("narrowing").open = [where, rename, firstPer, treatments, costPattern].some(({ length }) => length);
  const turn = (from, part) => () => {
    for (const column of columnsWith(from).filter(({ name, drug }) => name || drug)) column.part = part;
    drawParts(changed);
    changed();
  };
  byId("no-treatments").onclick = turn("treatments", "");
  byId("rest-treatments").onclick = turn("", "treatments");
}

const title = (place) => state.preview.columns[place].name || `Column ${place + 1}`;

function drawParts(changed) {
  const { columns } = draft.table;
  // Nothing else may change with a menu, since the arrow keys choose every option on their way.
  const choose = (column, part) => {
    column.part = part;
    drawParts(changed);
    changed();
  };
  const join = (column, inKey) => {
    column.inKey = inKey;
    changed();
  };
  const controls = columns.map((column, place) => {
    const properties = {
      "data-part": column.part,
      "aria-describedby": `reason-${place}`,
      disabled: !column.name && !column.drug,
    };
    const offered = PARTS.filter(([part]) =>
      column.name ? !ONLY_IF_LONG.includes(part) || isLong() || column.part === part : ["", "treatments"].includes(part),
    );
    const parts = menu(`column-${place}`, offered, column.part, (part) => choose(column, part), properties);
    const box = element("input", {
      id: `key-${place}`,
      type: "checkbox",
      checked: column.inKey,
      onchange: () => join(column, box.checked),
    });
    const isOffered = mayJoinTheKey(column) && (isLong() || column.inKey);
    return field(
      title(place),
      parts,
      isOffered && element("label", { className: "tick note" }, box, "Also part of the ID"),
      element("small", { id: `reason-${place}`, className: "note reason" }),
    );
  });
  fill("columns", controls);
  drawKinds(!isLong(), () => {
    drawParts(changed);
    drawRules(changed);
    changed();
  });
  for (const id of ["no-treatments", "rest-treatments"]) show(id, !isLong() && columns.length > MANY_COLUMNS);
  show("wide-costs", !isLong());
  drawReasons();
  drawRows();
  drawTreatments(changed);
  drawFailures(changed);
}

// A reason stands only as long as the part that it is for.
export function drawReasons() {
  const guess = presentGuess();
  const guessed = guessedTable(guess).columns;
  const whys = new Map();
  for (const { columns, why } of guess.reasons) {
    for (const name of columns) whys.set(name, [...(whys.get(name) ?? []), why]);
  }
  const ofPanel = guess.reasons.filter(({ part }) => part === "treatments").map(({ why }) => why);
  draft.table.columns.forEach(({ name, part }, place) => {
    // The headings of a panel may be blank, or the same for each drug.
    const found = place in guess.panel ? ofPanel : (whys.get(name) ?? []).filter((why) => !ofPanel.includes(why));
    say(`reason-${place}`, part === guessed[place].part ? found.join("; ") : null);
  });
}

function drawFailures(changed) {
  const list = (column, place) => {
    const tick = (ticked) => {
      column.failed = ticked;
      changed();
    };
    const values = distinct([...state.preview.columns[place].values, ...column.failed]);
    return element(
      "fieldset",
      {},
      element("legend", {}, `Which values of ${quoted([column.name])} mean a failure?`),
      element("p", { className: "note" }, "Such a trial counts as the worst result, whatever its own result says."),
      element("div", { className: "chips" }, chips(`failed-${place}`, values, column.failed, tick)),
    );
  };
  fill(
    "failures",
    draft.table.columns.map((column, place) => column.part === "failed" && list(column, place)),
  );
}

function drawRows() {
  const samples = state.preview.columns;
  const cells = (tag, text) =>
    element(
      "tr",
      {},
      samples.map((sample, place) =>
        element(tag, { "data-part": draft.table.columns[place].part }, text(sample, place)),
      ),
    );
  const rows = (samples[0]?.first ?? []).map((_, row) => cells("td", ({ first }) => first[row]));
  fill(
    "rows",
    element(
      "thead",
      {},
      cells("th", (_, place) => title(place)),
    ),
    element("tbody", {}, rows),
  );
}

function drawTreatments(changed) {
  const table = draft.table;
  const listed = state.preview.columns
    .filter((_, place) => table.columns[place].part === "treatment")
    .flatMap(({ values }) => values);
  const names = [...new Set([...listed, ...table.treatments])];
  const tick = (ticked) => {
    table.treatments = ticked;
    changed();
  };
  show("some-treatments", isLong() && names.length);
  fill("treatments", chips("treatment", names, table.treatments, tick));
}

function drawRules(changed) {
  const table = draft.table;
  const names = [...new Set(table.names.filter(Boolean))];
  const setter = (pair, side) => (text) => {
    pair[side] = text;
    changed();
  };
  const suggestions = (name) =>
    (state.preview.columns[table.names.indexOf(name)]?.values ?? []).map((value) => element("option", { value }));
  rules("where", table.where, {
    blank: () => [names[0], ""],
    adding: "Add a condition",
    changed,
    controls(pair, id) {
      const list = element("datalist", { id: `${id}-values` }, suggestions(pair[0]));
      const value = input(`${id}-value`, pair[1], setter(pair, 1), { "aria-label": "Value" });
      value.setAttribute("list", list.id);
      const choose = (name) => {
        list.replaceChildren(...suggestions(name));
        pair[1] = value.value = "";
        setter(pair, 0)(name);
      };
      return [
        menu(
          `${id}-column`,
          names.map((name) => [name, name]),
          pair[0],
          choose,
          { "aria-label": "Column" },
        ),
        "is",
        value,
        list,
      ];
    },
  });
  rules("rename", table.rename, {
    blank: () => ["", ""],
    adding: "Add a name",
    changed,
    controls: (pair, id) => [
      input(`${id}-old`, pair[0], setter(pair, 0), { "aria-label": "The name in the file" }),
      "becomes",
      input(`${id}-new`, pair[1], setter(pair, 1), { "aria-label": "The new name" }),
    ],
  });
  const tick = (ticked) => {
    table.firstPer = ticked;
    changed();
  };
  fill("first-per", chips("first-per", names, table.firstPer, tick));
  byId("cost-pattern").value = table.costPattern;
  byId("cost-pattern").onchange = ({ target }) => setter(table, "costPattern")(target.value.trim());
}
