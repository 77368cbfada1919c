// Step 1: every code among the results, and what it means.

import { button, byId, element, fillIfChanged, input, menu, say, show } from "./dom.js";
import { distinct, isSame } from "./names.js";
import { draft, state } from "./state.js";

const USUAL_LEVELS = ["R", "I", "S"];
const MOST_BUTTONS = 7;
const MOST_LOCAL_CODES = 4;

// `own` is the user's meaning and `usual` the library's: a level or a number, null for no result, or undefined.
function listedCodes() {
  const found = state.reading?.codes ?? [];
  const given = draft.table.codes;
  const absent = given.filter(([code]) => !found.some((other) => isSame(other.code, code)));
  const listed = [...found, ...absent.map(([code]) => ({ code }))].map(({ code, count, meaning: usual }) => {
    const own = given.find(([other]) => isSame(other, code))?.[1];
    return { code, count, usual, own, meaning: own === undefined ? usual : own };
  });
  // In one order whether or not they have a meaning, so that no row moves under the pointer.
  return listed.sort((one, other) => (one.code < other.code ? -1 : 1));
}

// A few codes that are no words for grades, such as 1 and 2, may all be a laboratory's own for R, I and S.
function offeredMeanings(levels) {
  const { levels: named, intermediate } = draft.table;
  const areNumbers = levels.length <= MOST_LOCAL_CODES && levels.every((level) => Number.isFinite(Number(level)));
  const areInferred = !named.length && !intermediate && levels.every((level) => USUAL_LEVELS.includes(level));
  return areNumbers ? [...levels, ...USUAL_LEVELS] : areInferred ? USUAL_LEVELS : levels;
}

function row({ code, count, usual, own, meaning }, place, { levels, mean, setLevels }) {
  const choose = (value) => mean(code, value === own || value === usual ? undefined : value);
  const option = (value, text, id) =>
    button(text, () => choose(value), { id: `code-${place}-${id}`, "aria-pressed": value === meaning });
  const meanings = distinct([...offeredMeanings(levels), meaning ?? []].flat());
  const grades = () =>
    meanings.length <= MOST_BUTTONS
      ? meanings.map((level, id) => option(level, level, id))
      : menu(
          `code-${place}`,
          [["", "Choose a level"], ...meanings.map((level) => [level, level])],
          meaning ?? "",
          (level) => choose(level || undefined),
          { "aria-label": `The level of ${code}` },
        );
  const number = () =>
    input(`code-${place}`, own, (text) => mean(code, text || undefined), {
      placeholder: usual ?? "A number",
      "aria-label": `${code} as a number`,
    });
  const isGraded = draft.table.kind === "levels";
  const isOpen = meaning === undefined;
  return element(
    "div",
    { className: `code ${isOpen ? "open" : ""}`, role: "group", "aria-label": `The code ${code}` },
    element("span", {}, element("b", {}, code), count && element("small", {}, ` ${count.toLocaleString("en")}×`)),
    isGraded ? grades() : number(),
    option(null, "Not tested", "none"),
    isGraded && isOpen && levels.length > 0 && button("A new level", () => setLevels([code, ...levels])),
  );
}

export function drawCodes(levels, setLevels, changed) {
  const table = draft.table;
  const { unknown, more_codes: more } = state.reading ?? {};
  const codes = listedCodes();
  const mean = (code, meaning) => {
    const others = draft.table.codes.filter(([other]) => !isSame(other, code));
    draft.table.codes = meaning === undefined ? others : [...others, [code, meaning]];
    if (USUAL_LEVELS.includes(meaning) && !levels.includes(meaning)) draft.table.levels = [];
    changed();
  };
  show("codes-box", codes.length || unknown);
  fillIfChanged("codes", [codes, levels, offeredMeanings(levels), table.kind], () =>
    codes.map((code, place) => row(code, place, { levels, mean, setLevels })),
  );
  const caution = "Choose “Not tested” only where no trial was made: a failure is a result.";
  const asRead = "These codes are read as follows, and an empty cell as not tested. Click to change one.";
  say("codes-lead", unknown ? `What do the marked codes mean? ${caution}` : asRead);
  say("codes-left", more > 0 ? `There are ${more.toLocaleString("en")} rarer codes as well.` : null);
  say("codes-message", unknown?.message);
  show("codes-more", unknown);
  // Numbers may be raw MICs, which the message warns against mapping by hand.
  if (unknown?.codes.some(([code]) => /\d/.test(code))) byId("codes-more").open = true;
  show("codes-as-levels", unknown && !levels.length && table.kind === "levels" && unknown.all === unknown.codes.length);
}
