// From the library's guess to the page's menus, and what the guess leaves for the user to answer.

import { draft, state } from "./state.js";

// The first of these that names a column gives it its part.
const PARTS = ["treatment", "outcome", "step", "group", "failed", "categorical", "covariates", "subject"];

const listOf = (value) => [value ?? []].flat().filter((name) => name !== "");
const isEqual = (one, other) => JSON.stringify(one) === JSON.stringify(other);

// The menus for one of the guess's choices, or else for what all of them share.
export function guessedTable({ options, panel, answers } = state.preview.guess) {
  const { columns, guess } = state.preview;
  const failed = new Map(Object.entries(options.failed ?? {}));
  const has = (option, name) => (option === "failed" ? failed.has(name) : listOf(options[option]).includes(name));
  const partOf = (name, place) => (place in panel ? "treatments" : (PARTS.find((part) => has(part, name)) ?? ""));
  const isAsked =
    !answers && !("lower_is_better" in options) && guess.choices.some((choice) => "lower_is_better" in choice.options);
  const drugOf = (place) => guess.kinds.find((kind) => place in kind.panel)?.panel[place];
  return {
    names: columns.map(({ name }) => name),
    columns: columns.map(({ name }, place) => ({
      name,
      drug: drugOf(place) ?? panel[place],
      part: partOf(name, place),
      inKey: has("subject", name) && partOf(name, place) !== "subject",
      // Stages may stand in any order in the file.
      rank: Math.max(listOf(options.treatment).indexOf(name), listOf(options.outcome).indexOf(name)),
      failed: failed.get(name) ?? [],
    })),
    kinds: guess.kinds,
    transposed: options.transposed,
    treatments: "treatment" in options ? listOf(options.treatments) : [],
    where: [],
    rename: Object.entries(options.rename ?? {}),
    firstPer: [],
    costPattern: "",
    kind: options.continuous ? "continuous" : options.cuts ? "cuts" : "levels",
    levels: listOf(options.levels),
    cuts: listOf(options.cuts).join(", "),
    direction: isAsked ? "" : options.lower_is_better ? "lower" : "higher",
    intermediate: "",
    repeats: options.repeats ?? "",
    // A code's meaning is a level or a number, or null for "no result".
    codes: Object.entries(options.recode ?? {}),
    answered: [], // the questions to which the user has picked an answer
    confirmed: null,
  };
}

// The settings that the answers decide: where each is in the user's table, and its value before and under each choice.
function contested() {
  const { questions, choices } = state.preview.guess;
  if (!questions.length) return [];
  const shared = guessedTable();
  const tables = choices.map((choice) => guessedTable(choice));
  const ofColumns = shared.columns.flatMap((column, place) =>
    Object.keys(column).map((key) => [(table) => table.columns[place], key]),
  );
  const own = Object.keys(shared).flatMap((key) => (key === "columns" ? [] : [[(table) => table, key]]));
  const settings = [...own, ...ofColumns].map(([holder, key]) => ({
    holder: holder(draft.table),
    key,
    before: holder(shared)[key],
    values: tables.map((table) => holder(table)[key]),
  }));
  const open = settings.filter(({ before, values }) => values.some((value) => !isEqual(value, before)));
  // Levels in an order of the user's own would overrule an answer on the direction.
  const hasDirection = open.some(({ key }) => key === "direction");
  return settings.filter((setting) => open.includes(setting) || (hasDirection && setting.key === "levels"));
}

// The place of the choice that the menus follow, -1 if they are the user's own, or null while an answer is needed.
export function answer() {
  const { questions, choices } = state.preview.guess;
  const settings = contested();
  const follows = (at) => settings.every(({ holder, key, values }) => isEqual(holder[key], values[at]));
  const place = choices.findIndex((_, at) => follows(at));
  if (!questions.length || isEqual(questions, draft.table.answered)) return place;
  // The menus may answer a lone question. Of several, they could settle one in passing.
  const isTouched = settings.some(({ holder, key, before }) => !isEqual(holder[key], before));
  return questions.length === 1 && isTouched && place >= 0 ? place : null;
}

// All else that the user has said stays.
export function giveAnswer(place) {
  for (const { holder, key, values } of place < 0 ? [] : contested()) holder[key] = values[place];
  draft.table.answered = state.preview.guess.questions;
}

// The whole guess once the questions are answered, and until then what is certain of it.
export const presentGuess = () => state.preview.guess.choices[answer()] ?? state.preview.guess;
