// From the page's menus to the library's arguments.

import { answer } from "./guess.js";
import { distinct, isSame, quoted } from "./names.js";
import { draft } from "./state.js";

// A level's own name cannot be declared untried, but it can be read as a word for that.
const USUAL_NAMES = ["R", "S", "no", "yes"];
const NO_RESULT = "not tested";

const oneOrMany = (names) => (names.length === 1 && !names[0].includes(",") ? names[0] : names);
export const withoutBlanks = (entries) =>
  Object.fromEntries(
    Object.entries(entries).filter(
      ([, value]) => value !== undefined && !(value instanceof Object && !Object.keys(value).length),
    ),
  );

export function openingArguments() {
  const { header_row, transposed, ...texts } = draft.opening;
  const given = Object.fromEntries(Object.entries(texts).filter(([, text]) => text));
  return withoutBlanks({
    ...given,
    header_row: /^\d{1,8}$/.test(header_row) ? Number(header_row) : header_row || undefined,
    transposed: transposed ? transposed === "yes" : undefined,
  });
}

export const columnsWith = (...parts) => draft.table.columns.filter(({ part }) => parts.includes(part));
export const isLong = () => columnsWith("treatment", "outcome").length > 0;
export const mayJoinTheKey = ({ part }) => ["group", "covariates", "categorical", "step"].includes(part);

const namesWith = (...parts) =>
  distinct(columnsWith(...parts).map(({ name, drug, part }) => (part === "treatments" && drug) || name));

// The name of a column that is not used would only draw a warning.
export function renames() {
  const isIdle = (old) => !isLong() && namesWith("").includes(old) && !namesWith("treatments").includes(old);
  return draft.table.rename.filter(([old, name]) => old && name && !isIdle(old)).map((pair) => [...pair]);
}

// Where a drug has several calls, its name alone would not say which is meant. A whole kind has a pattern. Otherwise
// each goes by its heading, and is renamed so that later choices hold for whichever kind is used.
function panelArguments() {
  const { columns, kinds } = draft.table;
  const used = columnsWith("treatments");
  const columnsOf = ({ panel }) => Object.keys(panel).map((place) => columns[place]);
  const isWhole = (own) => own.length === used.length && own.every((column) => used.includes(column));
  const whole = kinds.find((kind) => isWhole(columnsOf(kind)));
  if (whole) return { treatments: whole.treatments, rename: renames() };
  const every = distinct(kinds.flatMap(columnsOf));
  const hasRival = (column, others) => others.some((other) => other !== column && other.drug === column.drug);
  const calls = used.filter((column) => every.includes(column) && hasRival(column, every));
  const sole = calls.filter((column) => !hasRival(column, calls));
  const newName = (drug) => renames().find(([old]) => isSame(old, drug))?.[1] ?? drug;
  return {
    treatments: distinct(used.map((column) => (!calls.includes(column) && column.drug) || column.name)),
    rename: [
      ...sole.map(({ name, drug }) => [name, newName(drug)]).filter(([old, name]) => old !== name),
      ...renames().filter(([old]) => !sole.some(({ drug }) => isSame(old, drug))),
    ],
  };
}

// Pairs of a control's id and what is wrong with its rule.
export function ruleFaults() {
  const { where, rename } = draft.table;
  const renaming = ([old, name], place) => {
    const rival = old && rename.slice(0, place).find(([other, given]) => isSame(other, old) && given !== name);
    if (rival)
      return [`rename-${place}-old`, `${quoted([old])} already becomes ${quoted([rival[1]])}. Keep one of the two.`];
    return [`rename-${place}-${old ? "new" : "old"}`, !old !== !name && "Give both names, or remove this line."];
  };
  return [
    ...where.map(([, value], place) => [`where-${place}-value`, !value && "Give the value, or remove this condition."]),
    ...rename.map(renaming),
  ].filter(([, fault]) => fault);
}

// What is wrong with the menus before the library can be asked, if anything.
export function gap() {
  if (answer() === null) return "First answer the question above.";
  const [panel, names, outcomes] = ["treatments", "treatment", "outcome"].map((part) => columnsWith(part).length);
  if (!panel && !names && !outcomes) return "Say which columns hold the results.";
  if (panel && (names || outcomes)) {
    return "Choose one layout: a column of results for each treatment, or columns for what was tried and how it went.";
  }
  const twice = ["group", "step", "cost_column"].map((part) => columnsWith(part)).find(({ length }) => length > 1);
  if (twice) return `${twice[0].name} and ${twice[1].name} cannot both have that part. Change one.`;
  if (names && !outcomes) return "Say which column tells how each trial went.";
  if (outcomes && !names) return "Say which column tells what was tried.";
  const [cost] = columnsWith("cost_column");
  if (cost && panel) return `In this layout, ${cost.name} cannot hold every treatment's cost. Use “Columns of costs”.`;
  const [status] = columnsWith("failed").filter(({ failed }) => !failed.length);
  if (status) return `Tick the values of ${status.name} that mean a failure, or do not use that column.`;
  if (!draft.table.direction && !(draft.table.kind === "levels" && draft.table.levels.length)) {
    return "Say under “Better is” which end is good.";
  }
  if (ruleFaults().length) return "A condition or a new name above is not finished.";
  return draft.table.kind === "cuts" && !draft.table.cuts ? "Say where to cut the numbers." : null;
}

export function readingArguments() {
  const table = draft.table;
  const staged = (part) => {
    const columns = columnsWith(part);
    if (columns.every(({ rank }) => rank >= 0)) columns.sort((one, other) => one.rank - other.rank);
    return columns.map(({ name }) => name);
  };
  // A column that is called "subject", "treatment" or "step" has that part unless the library is told otherwise.
  const orNone = (part, names) =>
    names.length ? oneOrMany(names) : table.names.some((name) => name.toLowerCase() === part) ? "" : undefined;
  const key = table.columns.filter((column) => column.part === "subject" || (column.inKey && mayJoinTheKey(column)));
  const where = new Map();
  for (const [column, value] of table.where) {
    where.set(column, [...(where.get(column) ?? []), value]);
  }
  const levels = table.kind === "levels" ? table.levels : [];
  const isLevel = (code) => [...levels, ...USUAL_NAMES].some((level) => isSame(level, code));
  const codes = table.codes.map(([code, meaning]) => [code, meaning ?? (isLevel(code) ? NO_RESULT : null)]);
  const { treatments, rename } = isLong() ? { treatments: table.treatments, rename: renames() } : panelArguments();
  return withoutBlanks({
    ...openingArguments(),
    transposed: table.transposed || undefined,
    subject: orNone(
      "subject",
      key.map(({ name }) => name),
    ),
    treatment: orNone("treatment", staged("treatment")),
    outcome: oneOrMany(staged("outcome")),
    step: namesWith("step")[0] ?? orNone("step", []),
    group: namesWith("group")[0],
    treatments,
    covariates: namesWith("covariates", "categorical"),
    categorical: namesWith("categorical"),
    cost_column: isLong() ? namesWith("cost_column")[0] : table.costPattern || undefined,
    levels,
    cuts: table.kind === "cuts" ? table.cuts : undefined,
    continuous: table.kind === "continuous" || undefined,
    lower_is_better: (table.direction === "lower" && !levels.length) || undefined,
    intermediate: (table.kind === "levels" && table.intermediate) || undefined,
    untried: codes.filter(([, meaning]) => meaning === null).map(([code]) => code),
    recode: Object.fromEntries(codes.filter(([, meaning]) => meaning !== null)),
    failed: Object.fromEntries(columnsWith("failed").map(({ name, failed }) => [name, failed])),
    repeats: table.repeats || undefined,
    rename: Object.fromEntries(rename),
    first_per: table.firstPer,
    where: Object.fromEntries(where),
    rules: [table.infection, table.ownRules].filter(Boolean),
  });
}
