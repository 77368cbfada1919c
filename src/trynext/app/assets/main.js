// The five steps, and the way between them.

import * as cases from "./case.js";
import * as check from "./check.js";
import { byId, say, show } from "./dom.js";
import { noteOpenedPolicy, whyOutOfDate } from "./origin.js";
import * as report from "./report.js";
import { draft, isReady, restore, save, state } from "./state.js";
import * as table from "./table.js";
import * as wishes from "./wishes.js";

const STEPS = {
  table: { ...table, isOpen: () => true },
  check: { ...check, isOpen: isReady },
  wishes: { ...wishes, isOpen: isReady },
  report: { ...report, isOpen: () => state.held.job || state.held.policy?.order },
  case: { ...cases, isOpen: () => state.held.policy },
};

function draw() {
  const { data, policy } = state.held;
  for (const button of document.querySelectorAll("[data-go]")) button.ariaDisabled = !STEPS[button.dataset.go].isOpen();
  noteOpenedPolicy();
  for (const { id } of document.querySelectorAll(".stale")) say(id, whyOutOfDate());
  show("simulated-badge", ["report", "case"].includes(draft.step) && policy ? policy.simulated : data?.simulated);
  show("untested", policy?.order && !policy.has_report);
  table.draw();
  report.draw();
}

function open(step) {
  draft.step = step;
  for (const name of Object.keys(STEPS)) {
    show(`step-${name}`, name === step);
    byId(`to-${name}`).ariaCurrent = name === step ? "step" : null;
  }
  STEPS[step].enter?.();
  draw();
}

function move(step, isBack = false) {
  if (step === draft.step || !STEPS[step]?.isOpen()) return;
  if (!isBack) history.pushState(step, "");
  open(step);
  save();
  scrollTo(0, 0);
  byId(`${step}-title`).focus({ preventScroll: true });
}

let policyShown;
document.addEventListener("changed", () => {
  // A new policy may arrive while a case is open.
  const policy = state.held.policy?.id;
  if (policy && policy !== policyShown && !byId("step-case").hidden) cases.enter();
  policyShown = policy;
  draw();
});
document.addEventListener("go", ({ detail }) => move(detail));
document.addEventListener("click", async ({ target }) => {
  const [from, step] = [draft.step, target.closest("[data-go]")?.dataset.go];
  // The click itself may have ended an edit, which is now being read.
  if (step && !STEPS[step].isOpen()) await table.settled();
  if (draft.step === from) move(step);
});
addEventListener("popstate", ({ state: step }) => move(step, true));
for (const step of Object.values(STEPS)) step.setUp?.();

await restore();
const wanted = draft.step ?? (state.held.policy ? "case" : "table");
const [file, loaded] = [draft.file, table.load()];
const mustWait = !STEPS[wanted].isOpen();
open(mustWait ? "table" : wanted);
history.replaceState(draft.step, "");
// Steps 2 and 3 open only once the table has been read again.
await loaded;
if (mustWait && draft.step === "table" && draft.file === file) move(wanted);
