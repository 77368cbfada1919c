// Step 1: what the codes mean, and the order of the levels.

import { valueOf, withPair } from "./choices.js";
import { button, byId, element, fillIfChanged, input, say, show } from "./dom.js";
import { announce, draft, isConfirmed, save, state } from "./state.js";

const FIELDS = ["kind", "cuts", "direction", "intermediate"];

function shownLevels() {
  const { kind, levels, intermediate } = draft.table;
  const { scale, unknown } = state.reading ?? {};
  if (kind === "continuous") return [];
  if (kind === "levels" && levels.length && !(intermediate && scale)) return levels;
  return scale?.levels ?? unknown?.levels ?? [];
}

function setLevels(levels, changed) {
  draft.table.levels = levels;
  changed();
}

export function drawOutcomes(changed) {
  const table = draft.table;
  const { scale } = state.reading ?? {};
  const isGraded = table.kind === "levels";
  const hasIntermediate = table.intermediate || (scale?.is_susceptibility && scale.levels.length > 2);
  // Grades have a direction only where it was guessed, and it must then be possible to take it back.
  const direction =
    !isGraded ||
    (!table.levels.length && (table.direction === "lower" || document.activeElement === byId("direction")));
  const offered = { kind: true, cuts: table.kind === "cuts", direction, intermediate: isGraded && hasIntermediate };
  for (const id of FIELDS) {
    if (document.activeElement !== byId(id)) byId(id).value = table[id];
    byId(id).parentElement.hidden = !offered[id];
  }
  drawCodes(changed);
  drawLevels(changed);
  show("confirmation", scale);
  byId("confirm").checked = isConfirmed();
  if (scale) byId("confirm-text").textContent = `Yes, ${claim(scale)}.`;
}

function claim({ levels }) {
  if (!levels.length) return `a ${draft.table.direction === "lower" ? "smaller" : "larger"} number is a better result`;
  return `this order is right: ${levels.at(-1)} is the best result, and ${levels[0]} the worst`;
}

function drawLevels(changed) {
  const levels = shownLevels();
  const isGraded = draft.table.kind === "levels";
  const mayRemove = draft.table.levels.length > 2;
  const swap = (place) => setLevels(levels.toSpliced(place - 1, 2, levels[place], levels[place - 1]), changed);
  const item = (level, place) => {
    const end = place === 0 ? "worst" : place === levels.length - 1 ? "best" : "";
    const swapping = { id: `swap-${place}`, className: "swap", "aria-label": `Swap ${levels[place - 1]} and ${level}` };
    const removal = { id: `remove-${place}`, className: "remove", "aria-label": `${level} is no level` };
    const remove = button("×", () => setLevels(levels.toSpliced(place, 1), changed), removal);
    return element(
      "li",
      {},
      place > 0 && isGraded && button("⇄", () => swap(place), swapping),
      element(
        "span",
        { className: `level ${end}` },
        element("b", {}, level),
        element("small", {}, end),
        isGraded && mayRemove && remove,
      ),
    );
  };
  fillIfChanged("levels", [levels, isGraded, mayRemove], () => levels.map(item));
  show("level-buttons", isGraded && levels.length);
  show("forget-levels", draft.table.levels.length);
}

function drawCodes(changed) {
  const table = draft.table;
  const { unknown } = state.reading ?? {};
  const counts = unknown?.codes ?? [];
  // In one order whether or not they have a meaning, so that no row moves under the pointer.
  const codes = [...new Set([...counts, ...table.codes].map(([code]) => code))].sort();
  const levels = shownLevels();
  const isUnranked = unknown && !levels.length && table.kind === "levels";
  const mean = (code, meaning) => {
    table.codes = withPair(table.codes, code, meaning);
    changed();
  };
  const row = (code, place) => {
    const [meaning, count] = [valueOf(table.codes, code), valueOf(counts, code)];
    const option = (value, text, id) =>
      button(text, () => mean(code, value === meaning ? undefined : value), {
        id: `code-${place}-${id}`,
        "aria-pressed": value === meaning,
      });
    const number = () =>
      input(`code-${place}`, meaning, (text) => mean(code, text || undefined), {
        placeholder: "A number",
        "aria-label": `${code} as a number`,
      });
    const own =
      meaning === undefined && levels.length > 0 && button("A new level", () => setLevels([code, ...levels], changed));
    const meanings = [...new Set([...levels, meaning ?? []].flat())];
    return element(
      "div",
      { className: `code ${meaning === undefined ? "open" : ""}`, role: "group", "aria-label": `The code ${code}` },
      element("span", {}, element("b", {}, code), count && element("small", {}, ` ${count.toLocaleString("en")}×`)),
      table.kind === "levels" ? meanings.map((level, id) => option(level, level, id)) : number(),
      option(null, "Not tested", "none"),
      table.kind === "levels" && own,
    );
  };
  show("codes-box", codes.length);
  fillIfChanged("codes", [codes, counts, table.codes, levels, table.kind], () => codes.map(row));
  const caution = "Choose “Not tested” only where no trial was made: a failure is a result.";
  say("codes-lead", unknown ? `What do these codes mean? ${caution}` : "These codes are read as follows.");
  say("codes-message", unknown?.message);
  show("codes-more", unknown);
  // Numbers may be raw MICs, which the message warns against mapping by hand.
  if (counts.some(([code]) => /\d/.test(code))) byId("codes-more").open = true;
  show("codes-as-levels", isUnranked && unknown.all === counts.length);
}

export function setUpOutcomes(changed, redraw) {
  for (const id of FIELDS) {
    byId(id).onchange = ({ target }) => {
      draft.table[id] = target.value.trim();
      changed();
    };
  }
  byId("reverse").onclick = () => setLevels(shownLevels().toReversed(), changed);
  byId("forget-levels").onclick = () => {
    setLevels([], changed);
    byId("kind").focus();
  };
  byId("codes-as-levels").onclick = () => {
    setLevels(
      state.reading.unknown.codes.map(([code]) => code),
      changed,
    );
    byId("swap-1")?.focus();
  };
  byId("confirm").onchange = ({ target }) => {
    draft.table.confirmed = target.checked ? state.reading.scale.text : null;
    save();
    redraw();
    announce();
  };
}
