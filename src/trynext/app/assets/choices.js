// From the library's guess to the page's menus, and from the menus to the library's arguments.

import { distinct, isSame, quoted } from "./names.js";
import { draft } from "./state.js";

// A level's own name cannot be declared untried, but it can be read as a word for that.
const USUAL_NAMES = ["R", "S", "no", "yes"];
const NO_RESULT = "not tested";

const listOf = (value) => [value ?? []].flat().filter((name) => name !== "");
const oneOrMany = (names) => (names.length === 1 && !names[0].includes(",") ? names[0] : names);
export const withoutBlanks = (entries) =>
  Object.fromEntries(
    Object.entries(entries).filter(
      ([, value]) => value !== undefined && !(value instanceof Object && !Object.keys(value).length),
    ),
  );

export function guessedTable({ columns, kinds, guess: { options, panel } }) {
  const has = (option, name) => listOf(options[option]).includes(name);
  const partOf = (name, place) =>
    place in panel
      ? "treatments"
      : (["treatment", "outcome", "step", "group", "covariates", "subject"].find((part) => has(part, name)) ?? "");
  const isLong = "treatment" in options;
  // A drug's name alone would not say which of its columns is meant.
  const ofAKind = kinds
    .flatMap(({ own }) => own)
    .filter((place) => place in panel && panel[place] !== columns[place].name);
  return {
    names: columns.map(({ name }) => name),
    columns: columns.map(({ name }, place) => ({
      name,
      drug: ofAKind.includes(place) ? undefined : panel[place],
      part: partOf(name, place),
      inKey: has("subject", name) && partOf(name, place) !== "subject",
      // Stages may stand in any order in the file.
      rank: Math.max(listOf(options.treatment).indexOf(name), listOf(options.outcome).indexOf(name)),
    })),
    transposed: options.transposed,
    treatments: isLong ? listOf(options.treatments) : [],
    where: [],
    rename: Object.entries({
      ...Object.fromEntries(ofAKind.map((place) => [columns[place].name, panel[place]])),
      ...options.rename,
    }),
    firstPer: [],
    costPattern: "",
    kind: options.continuous ? "continuous" : options.cuts ? "cuts" : "levels",
    levels: listOf(options.levels),
    cuts: listOf(options.cuts).join(", "),
    direction: options.lower_is_better ? "lower" : "higher",
    intermediate: "",
    // A code's meaning is a level or a number, or null for "no result".
    codes: Object.entries(options.recode ?? {}),
    confirmed: null,
  };
}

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
    treatments: isLong() ? table.treatments : namesWith("treatments"),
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
    rename: Object.fromEntries(renames()),
    first_per: table.firstPer,
    where: Object.fromEntries(where),
    rules: [table.infection, table.ownRules].filter(Boolean),
  });
}
