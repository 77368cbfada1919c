// Step 3: today's guideline, held against the table as it is now read.

import { readingArguments } from "./choices.js";
import { byId, fill, items, say } from "./dom.js";
import { quoted } from "./names.js";
import { call, newest } from "./server.js";
import { dataPath, draft } from "./state.js";

let verdict = null; // on the present guideline, or null while that is being checked
let refusal = null; // why the last file did not take its place
let receiving = null;
let onChecked;

const ask = ({ id }) =>
  call("POST", dataPath("guideline"), { guideline: id, reading: readingArguments(), late: draft.wishes.late });

const check = newest(
  () => (draft.wishes?.guideline ? ask(draft.wishes.guideline) : null),
  (answer) => {
    verdict = answer;
    draw();
    onChecked();
  },
);

export function checkGuideline() {
  verdict = refusal = null;
  draw();
  return check();
}

export async function guidelineSettled() {
  await receiving;
  await check.settled();
}

export const guidelineFaults = () => (verdict?.problem ? [["guideline-add", verdict.problem]] : []);

function draw() {
  const guideline = draft.wishes?.guideline;
  const name = guideline && quoted([guideline.name]);
  const status = verdict ? verdict.summary && `${name} has ${verdict.summary}, and every subject matches one.` : "Checking…";
  say("guideline-add", guideline ? "Choose another guideline" : "Choose a guideline");
  say("guideline-remove", guideline && `Remove ${name}`);
  say("guideline-status", guideline && status);
  say("guideline-refusal", refusal);
  fill("guideline-warnings", items(verdict?.warnings ?? []));
}

// A file with a fault is kept, since step 1 may mend that. But it never displaces a guideline that fits.
async function receive(file, changed) {
  const { wishes } = draft;
  say("guideline-status", "Checking…");
  const stored = await call("PUT", `/api/upload/guideline?${new URLSearchParams({ name: file.name })}`, file);
  await check.settled();
  const { problem } = stored.problem || !verdict?.summary ? stored : await ask(stored);
  if (problem) {
    const kept = wishes.guideline ? `, so ${quoted([wishes.guideline.name])} stays` : "";
    refusal = `${quoted([file.name])} was not taken${kept}. ${problem}`;
    return draw();
  }
  wishes.guideline = { id: stored.id, name: stored.name };
  checkGuideline();
  changed();
}

export function setUpGuideline(changed, checked) {
  onChecked = checked;
  const take = ([file]) => file && (receiving = Promise.resolve(receiving).then(() => receive(file, changed)));
  byId("guideline-add").onclick = () => byId("guideline-file").click();
  byId("guideline-file").onchange = ({ target }) => {
    take(target.files);
    target.value = "";
  };
  // Anywhere else on the page, a dropped file is a new table.
  byId("guideline").ondrop = (event) => {
    event.preventDefault();
    event.stopPropagation();
    byId("drop").classList.remove("under");
    take(event.dataTransfer.files);
  };
  byId("guideline-remove").onclick = () => {
    delete draft.wishes.guideline;
    byId("guideline-add").focus();
    checkGuideline();
    changed();
  };
}
