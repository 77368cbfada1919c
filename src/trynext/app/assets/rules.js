// Step 1: which of the field's rules apply.

import { byId, say, show } from "./dom.js";
import { quoted } from "./names.js";
import { draft, state } from "./state.js";

// The rules go along with every request, which the server limits.
const MOST_BYTES = 500_000;

export function drawRules() {
  const { infection = "", ownRules } = draft.table;
  byId("infection").value = infection;
  show("infection-box", infection || state.reading?.has_antibiotics);
  say("own-rules-remove", ownRules && `Remove ${quoted([ownRules.name])}`);
}

export function setUpRules(changed) {
  byId("infection").onchange = ({ target }) => {
    draft.table.infection = target.value;
    changed();
  };
  byId("own-rules-add").onclick = () => byId("own-rules").click();
  byId("own-rules").onchange = async ({ target }) => {
    const [file] = target.files;
    if (!file) return;
    const isTooLarge = file.size > MOST_BYTES;
    say("rules-problem", isTooLarge ? `${quoted([file.name])} has over 0.5 MB, too much for rules here.` : null);
    if (!isTooLarge) draft.table.ownRules = { name: file.name, text: await file.text() };
    target.value = "";
    changed();
  };
  byId("own-rules-remove").onclick = () => {
    delete draft.table.ownRules;
    byId("own-rules-add").focus();
    changed();
  };
}
