// Step 3: the policy's settings, in plain words.

import { hasLevels, order, usualWishes, valueOf, withPair } from "./choices.js";
import { byId, chips, element, field, fill, input, menu, rules, say, show } from "./dom.js";
import { call } from "./server.js";
import { announce, dataPath, draft, go, hold, save, state } from "./state.js";

const FIELDS = ["delta", "together", "max_trials", "budget", "epsilon", "model", "planner"];
const WHEN = [
  ["early", "Known at the start"],
  ["late", "Known after the first trial"],
];

function changed() {
  save();
  announce();
}

const setter = (target, key) => (value) => {
  target[key] = value;
  changed();
};

export function enter() {
  const wishes = (draft.wishes ??= usualWishes());
  const { treatments, covariates } = state.reading;
  const { job, data } = state.held;
  for (const id of FIELDS) byId(id).value = wishes[id] ?? "";
  byId("simulated").checked = wishes.simulated;
  byId("simulated").parentElement.hidden = data.simulated;
  say("wishes-problem", job?.problem);
  for (const question of document.querySelectorAll(".for-levels")) question.hidden = !hasLevels();
  show("needs-levels", !hasLevels());

  const choice = (rule, id) =>
    element("div", { className: "chips" }, chips(id, treatments, rule.treatments, setter(rule, "treatments")));
  const percent = { type: "number", min: 0, max: 100, step: "any", required: true };
  rules("quotas", wishes.quotas, {
    blank: () => usualWishes().quotas[0],
    adding: "Add a limit",
    changed,
    controls: (rule, id) => [
      choice(rule, id),
      element(
        "label",
        { className: "share" },
        "At most ",
        input(`${id}-share`, rule.percent, setter(rule, "percent"), percent),
        " % of subjects get any of these.",
      ),
    ],
  });
  rules("regimens", wishes.regimens, {
    blank: () => ({ treatments: [] }),
    adding: "Name a combination",
    changed,
    controls: choice,
  });

  const timing = (name, place) => {
    const choose = (when) =>
      setter(
        wishes,
        "late",
      )(covariates.filter((other) => (other === name ? when === "late" : wishes.late.includes(other))));
    return field(name, menu(`late-${place}`, WHEN, wishes.late.includes(name) ? "late" : "early", choose));
  };
  fill("late", covariates.map(timing));
  show("no-covariates", !covariates.length);

  const cost = (name, place) => {
    const set = (text) => setter(wishes, "costs")(withPair(wishes.costs, name, text || undefined));
    return field(
      name,
      input(`cost-${place}`, valueOf(wishes.costs, name), set, {
        type: "number",
        min: 0,
        step: "any",
        placeholder: "1",
      }),
    );
  };
  fill("costs", treatments.map(cost));
}

async function make(event) {
  event.preventDefault();
  const answer = await call("POST", dataPath("job"), order());
  say("wishes-problem", answer.problem);
  if (answer.problem) return;
  hold(answer);
  go("report");
}

export function setUp() {
  for (const id of FIELDS) byId(id).onchange = ({ target }) => setter(draft.wishes, id)(target.value);
  byId("simulated").onchange = ({ target }) => setter(draft.wishes, "simulated")(target.checked);
  byId("wishes").onsubmit = make;
  // A browser cannot point at a wrong number that is folded away.
  byId("more-wishes").addEventListener("invalid", () => (byId("more-wishes").open = true), true);
}
