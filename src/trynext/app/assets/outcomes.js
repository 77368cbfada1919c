// Step 1: what kind of results there are, and the order of their levels.

import { drawCodes } from "./codes.js";
import { button, byId, element, fillIfChanged, show } from "./dom.js";
import { announce, draft, isConfirmed, save, state } from "./state.js";

const FIELDS = ["kind", "cuts", "direction", "intermediate", "repeats"];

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
  // Grades have a direction only where it was guessed or asked for, and it must then be possible to take it back.
  const direction =
    !isGraded ||
    (!table.levels.length && (table.direction !== "higher" || document.activeElement === byId("direction")));
  const offered = {
    kind: true,
    cuts: table.kind === "cuts",
    direction,
    intermediate: isGraded && hasIntermediate,
    repeats: table.repeats || table.kind === "continuous" || document.activeElement === byId("repeats"),
  };
  for (const id of FIELDS) {
    if (document.activeElement !== byId(id)) byId(id).value = table[id];
    byId(id).parentElement.hidden = !offered[id];
  }
  drawCodes(shownLevels(), (levels) => setLevels(levels, changed), changed);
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
