// From the library's guess to the page's menus, and from the menus to the library's arguments.

import { draft, state } from "./state.js";

const listOf = (value) => [value ?? []].flat().filter((name) => name !== "");
const oneOrMany = (names) => (names.length === 1 && !names[0].includes(",") ? names[0] : names);
const share = (percent) => Number((Number(percent) / 100).toPrecision(12));
const numberIn = (text) => (text ? Number(text) : undefined);
const withoutBlanks = (entries) =>
  Object.fromEntries(
    Object.entries(entries).filter(
      ([, value]) => value !== undefined && !(value instanceof Object && !Object.keys(value).length),
    ),
  );

export function guessedTable({ columns, guess: { options, panel } }) {
  const has = (option, name) => listOf(options[option]).includes(name);
  const partOf = (name, place) =>
    place in panel
      ? "treatments"
      : (["treatment", "outcome", "step", "group", "covariates", "subject"].find((part) => has(part, name)) ?? "");
  const isLong = "treatment" in options;
  return {
    names: columns.map(({ name }) => name),
    columns: columns.map(({ name }, place) => ({
      name: panel[place] ?? name,
      part: partOf(name, place),
      inKey: has("subject", name) && partOf(name, place) !== "subject",
      // Stages may stand in any order in the file.
      rank: Math.max(listOf(options.treatment).indexOf(name), listOf(options.outcome).indexOf(name)),
    })),
    transposed: options.transposed,
    treatments: isLong ? listOf(options.treatments) : [],
    where: [],
    rename: Object.entries(options.rename ?? {}),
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
    header_row: numberIn(header_row),
    transposed: transposed ? transposed === "yes" : undefined,
  });
}

export const columnsWith = (...parts) => draft.table.columns.filter(({ part }) => parts.includes(part));
export const isLong = () => columnsWith("treatment", "outcome").length > 0;
export const mayJoinTheKey = ({ part }) => ["group", "covariates", "categorical", "step"].includes(part);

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
  return draft.table.kind === "cuts" && !draft.table.cuts ? "Say where to cut the numbers." : null;
}

export function readingArguments() {
  const table = draft.table;
  const named = (...parts) => [...new Set(columnsWith(...parts).map(({ name }) => name))];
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
  for (const [column, value] of table.where.filter(([column, value]) => column && value)) {
    where.set(column, [...(where.get(column) ?? []), value]);
  }
  const levels = table.kind === "levels" ? table.levels : [];
  return withoutBlanks({
    ...openingArguments(),
    transposed: table.transposed || undefined,
    subject: orNone(
      "subject",
      key.map(({ name }) => name),
    ),
    treatment: orNone("treatment", staged("treatment")),
    outcome: oneOrMany(staged("outcome")),
    step: named("step")[0] ?? orNone("step", []),
    group: named("group")[0],
    treatments: isLong() ? table.treatments : named("treatments"),
    covariates: named("covariates", "categorical"),
    categorical: named("categorical"),
    cost_column: isLong() ? named("cost_column")[0] : table.costPattern || undefined,
    levels,
    cuts: table.kind === "cuts" ? table.cuts : undefined,
    continuous: table.kind === "continuous" || undefined,
    lower_is_better: (table.direction === "lower" && !levels.length) || undefined,
    intermediate: (table.kind === "levels" && table.intermediate) || undefined,
    untried: table.codes.filter(([, meaning]) => meaning === null).map(([code]) => code),
    recode: Object.fromEntries(table.codes.filter(([, meaning]) => meaning !== null)),
    rename: Object.fromEntries(table.rename.filter(([old, name]) => old && name && !named("").includes(old))),
    first_per: table.firstPer,
    where: Object.fromEntries(where),
  });
}

export const usualWishes = () => ({
  delta: "5",
  quotas: [{ treatments: [], percent: "10" }],
  regimens: [],
  late: [],
  costs: [],
  simulated: false,
});

export const hasLevels = () => state.reading.scale.levels.length > 0;

// A wish that is not shown is not sent, such as one about a name that the table no longer has.
export function order() {
  const wishes = draft.wishes ?? usualWishes();
  const known = (names, all = state.reading.treatments) => names.filter((name) => all.includes(name));
  const quotas = wishes.quotas.map(({ treatments, percent }) => ({
    treatments: known(treatments),
    share: share(percent),
  }));
  const onLevels = {
    quotas: quotas.filter(({ treatments }) => treatments.length),
    together: numberIn(wishes.together),
    regimens: wishes.regimens.map(({ treatments }) => known(treatments)).filter((names) => names.length),
    late: known(wishes.late, state.reading.covariates),
  };
  const settings = withoutBlanks({
    delta: share(wishes.delta),
    ...(hasLevels() ? onLevels : {}),
    max_trials: numberIn(wishes.max_trials),
    costs: Object.fromEntries(
      wishes.costs.filter(([name]) => known([name]).length).map(([name, cost]) => [name, Number(cost)]),
    ),
    budget: numberIn(wishes.budget),
    epsilon: numberIn(wishes.epsilon),
    model: wishes.model || undefined,
    planner: wishes.planner || undefined,
  });
  return { reading: readingArguments(), settings, simulated: wishes.simulated };
}

const canonical = (value) =>
  JSON.stringify(value, (_, part) =>
    part instanceof Object && !Array.isArray(part)
      ? Object.entries(part).sort(([one], [other]) => (one < other ? -1 : 1))
      : part,
  );

// Whether the policy was made here, with other choices than the present ones.
export function isStale() {
  const made = state.held.policy?.order;
  return (
    Boolean(made && draft.table && state.reading) && (!state.reading.scale || canonical(made) !== canonical(order()))
  );
}

// Sets a key's value in a list of pairs, at its end. `undefined` removes it.
export const withPair = (pairs, key, value) => [
  ...pairs.filter(([other]) => other !== key),
  ...(value === undefined ? [] : [[key, value]]),
];
export const valueOf = (pairs, key) => pairs.find(([other]) => other === key)?.[1];
