// Step 3: the policy's settings, in plain words.

import { blame, byId, chips, element, field, fill, menu, numberInput, rules, say, show } from "./dom.js";
import { checkGuideline, guidelineFaults, guidelineSettled, setUpGuideline } from "./guideline.js";
import { withPair } from "./names.js";
import { costsOf, faults, isOnlyOffered, newLimit, order, pricedNames, usualWishes, withLost } from "./order.js";
import { isCurrent } from "./origin.js";
import { call } from "./server.js";
import { announce, dataPath, draft, go, hold, save, state } from "./state.js";

const FOLDED = ["max_trials", "budget", "epsilon", "model", "planner"];
const FIELDS = ["delta", "together", ...FOLDED];
const LATE = ["late", "Known after the first trial"];
const COSTLY_TOGETHER =
  "With costs or a budget, a combination costs the sum of its parts, so trying them in turn is no dearer. " +
  "The policy then has reason to combine only under a cap: fill in “The most trials”, or drop the costs.";

const combinesAtACost = ({ together, regimens, costs, budget, max_trials }) =>
  (together || regimens.length) && (costs.length || budget) && !max_trials;

// The names that have a field. One that the data have lost keeps its field until the user has dealt with it.
let timed, priced;

function drawFaults() {
  const { job } = state.held;
  const found = [...guidelineFaults(), ...faults(timed, priced)];
  blame("wishes", found);
  show("no-limit", isOnlyOffered(draft.wishes));
  say("costly-together", combinesAtACost(draft.wishes) ? COSTLY_TOGETHER : null);
  say("wishes-problem", job && isCurrent(job) ? job.problem : null);
  if (!found.length) say("wishes-status", null);
  return found;
}

function changed() {
  drawFaults();
  save();
  announce();
}

const setter = (target, key) => (value) => {
  target[key] = value;
  changed();
};

export function enter() {
  const wishes = (draft.wishes ??= usualWishes());
  for (const id of FIELDS) byId(id).value = wishes[id] ?? "";
  byId("simulated").checked = wishes.simulated;
  byId("simulated").parentElement.hidden = state.held.data.simulated;
  if (FOLDED.some((id) => wishes[id]) || wishes.costs.length) byId("more-wishes").open = true;
  drawRules(wishes);
  drawTimings(wishes);
  drawCosts(wishes);
  checkGuideline();
  drawFaults();
}

function drawRules(wishes) {
  const choice = (rule, id) => {
    const names = withLost(state.reading.treatments, rule.treatments);
    return element("div", { className: "chips" }, chips(id, names, rule.treatments, setter(rule, "treatments")));
  };
  const limit = (rule, id) => {
    const percent = numberInput(`${id}-share`, rule.percent, setter(rule, "percent"));
    return [
      choice(rule, id),
      element("label", { className: "share" }, "At most ", percent, " % of subjects get any of these."),
    ];
  };
  rules("quotas", wishes.quotas, { blank: newLimit, adding: "Add a limit", changed, controls: limit });
  rules("regimens", wishes.regimens, {
    blank: () => ({ treatments: [] }),
    adding: "Name a combination",
    changed,
    controls: choice,
  });
}

function drawTimings(wishes) {
  const { covariates } = state.reading;
  timed = withLost(covariates, wishes.late);
  const timing = (name, place) => {
    const isLate = (other, when) => (other === name ? when === "late" : wishes.late.includes(other));
    const choose = (when) => {
      setter(wishes, "late")(timed.filter((other) => isLate(other, when)));
      checkGuideline();
    };
    const early = ["early", covariates.includes(name) ? "Known at the start" : "Not used"];
    return field(name, menu(`late-${place}`, [early, LATE], wishes.late.includes(name) ? "late" : "early", choose));
  };
  fill("late", timed.map(timing));
  show("no-covariates", !covariates.length);
}

function drawCosts(wishes) {
  priced = pricedNames();
  const cost = (name, place) => {
    const set = (text) => setter(wishes, "costs")(withPair(wishes.costs, name, text || undefined));
    return field(name, numberInput(`cost-${place}`, costsOf(name).join(" or "), set, { placeholder: "1" }));
  };
  fill("costs", priced.map(cost));
}

async function make(event) {
  event.preventDefault();
  await guidelineSettled();
  if (draft.step !== "wishes") return;
  const [fault] = drawFaults();
  say("wishes-status", fault && "First correct what is marked.");
  if (fault) return byId(fault[0]).focus();
  const answer = await call("POST", dataPath("job"), order());
  say("wishes-problem", answer.problem);
  if (answer.problem) return byId("wishes-problem").scrollIntoView();
  hold(answer);
  go("report");
}

export function setUp() {
  for (const id of FIELDS) byId(id).oninput = ({ target }) => setter(draft.wishes, id)(target.value.trim());
  byId("simulated").onchange = ({ target }) => setter(draft.wishes, "simulated")(target.checked);
  byId("wishes").onsubmit = make;
  setUpGuideline(changed, () => draft.step === "wishes" && drawFaults());
}
