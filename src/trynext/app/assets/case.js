// Step 5: one subject, answered by the policy in the library's own words.

import { carriedOver } from "./carrying.js";
import {
  button,
  byId,
  chips,
  element,
  facts,
  field,
  fill,
  fillIfChanged,
  input,
  items,
  menu,
  numberInput,
  say,
  show,
  tableParts,
} from "./dom.js";
import { quoted, valueOf, withPair } from "./names.js";
import { call, newest } from "./server.js";
import { draft, policyPath, save, state } from "./state.js";

// Long enough for the second half of a double click, or for a hand that is already on its way.
const PAUSE_MILLISECONDS = 500;

// `earlier` has the results as they were before each change, for Undo.
const newCase = () => ({ given: [], tried: [], exclude: [], started: [], earlier: [], lost: [] });
const subject = () => ({ given: Object.fromEntries(draft.case.given), exclude: draft.case.exclude });

const asker = (action, body, draw) => newest(() => call("POST", policyPath(action), body()), draw);
// A treatment waits only until it has a result, and waits again if that is undone.
const waiting = () => draft.case.started.filter((name) => valueOf(draft.case.tried, name) === undefined);
const course = () => ({ ...subject(), tried: Object.fromEntries(draft.case.tried), started: waiting() });
const advise = asker("advice", course, drawAdvice);
const plan = asker("protocol", subject, drawPlan);

export function enter() {
  const { policy } = state.held;
  const { id, facts: lines, warnings } = policy;
  if (draft.case?.policy !== id) draft.case = { ...newCase(), ...carriedOver(draft.case ?? newCase(), policy) };
  say("saved-policy", policy.order ? null : `This is the advice of the saved policy ${quoted([policy.name])}.`);
  fillIfChanged("policy-facts", id, () => {
    show("advised", false);
    return facts(lines);
  });
  fill("policy-warnings", items(warnings));
  drawSubject();
  drawResults();
  changeSubject({});
}

function change(changes) {
  Object.assign(draft.case, changes);
  save();
  byId("card").ariaBusy = true;
  byId("card").classList.add("asking");
  return advise();
}

// After a result, other buttons come to lie under the pointer. They take no click until the user can have seen them.
let isPaused = false;
function pause(wanted) {
  isPaused = wanted;
  for (const control of byId("card").querySelectorAll("button")) control.disabled = wanted;
  byId("card").ariaBusy = wanted || advise.isBusy();
}

function changeSubject(changes) {
  change(changes);
  if (byId("whole-plan").open) drawPlanAnew();
}

function changeResults(tried, earlier = [...draft.case.earlier, draft.case.tried]) {
  const answered = change({ tried, earlier });
  drawResults();
  return answered;
}

function drawSubject() {
  const { treatments, categorical, numeric, late } = state.held.policy;
  const { given, exclude, lost } = draft.case;
  const setter = (name) => (value) => changeSubject({ given: withPair(draft.case.given, name, value || undefined) });
  const titled = (name) => [name, late.includes(name) && element("small", {}, " after the first trial")];
  const category = ([name, values], place) => {
    const options = [["", "Not known"], ...values.map((value) => [value, value])];
    return field(titled(name), menu(`category-${place}`, options, valueOf(given, name) ?? "", setter(name)));
  };
  // At every key, so that the advice on show is never that for another number.
  const number = (name, place) =>
    field(
      titled(name),
      numberInput(`number-${place}`, valueOf(given, name), setter(name), { placeholder: "Not known" }),
    );
  const cleared = `The case had entries that do not fit this policy, and they were cleared: ${quoted(lost)}.`;
  say("case-lost", lost.length ? cleared : null);
  fill("given", categorical.map(category), numeric.map(number));
  fill(
    "exclude",
    chips("exclude", treatments, exclude, (exclude) => changeSubject({ exclude })),
  );
}

function resultControl(id, value, changed, properties = {}) {
  const { levels, takes_numbers } = state.held.policy.scale;
  if (takes_numbers)
    return input(id, value, changed, { inputMode: "decimal", placeholder: "The number", ...properties });
  return menu(
    id,
    [["", "No result"], ...levels.toReversed().map((level) => [level, level])],
    value ?? "",
    changed,
    properties,
  );
}

function drawResults() {
  const { id, treatments } = state.held.policy;
  const { tried, earlier } = draft.case;
  const set = (name) => (result) => changeResults(withPair(draft.case.tried, name, result || undefined));
  fillIfChanged("tried", id, () =>
    treatments.map((name, place) => field(name, resultControl(`tried-${place}`, "", set(name)))),
  );
  treatments.forEach((name, place) => (byId(`tried-${place}`).value = valueOf(tried, name) ?? ""));
  const untried = treatments.filter((name) => valueOf(tried, name) === undefined);
  fill(
    "started",
    chips("started", untried, waiting(), (started) => change({ started })),
  );
  fill("trail", items(tried.map(([name, result]) => `${name}: ${result}`)));
  byId("undo").ariaDisabled = !earlier.length;
}

function drawAdvice({ problem, advice, title, lead, header, rows, notes }) {
  const card = byId("card");
  card.classList.remove("asking");
  card.ariaBusy = isPaused;
  say("case-problem", problem);
  show("advised", !problem);
  if (problem) return delete card.dataset.action;
  card.dataset.action = advice.action;
  card.dataset.best = advice.best_so_far?.outcome === state.held.policy.scale.levels.at(-1);
  byId("headline").textContent = title;
  fill(
    "lead",
    lead.map((line) => element("p", { className: "line" }, line)),
  );
  fill("advice-warnings", items(advice.warnings));
  fill("asking", question(advice, header, rows));
  fill("chances", rows.length > 0 && tableParts(header, rows));
  fill("advice-notes", items(notes));
  pause(isPaused);
}

// The controls that take the result of the advised trial.
function question({ treatments, outcomes }, header, rows) {
  if (!treatments.length) return [];
  const { levels, takes_numbers } = state.held.policy.scale;
  const record = async (results) => {
    // The controls on show belong to advice that is about to be replaced.
    if (advise.isBusy()) return;
    pause(true);
    await changeResults(results.reduce((tried, [name, result]) => withPair(tried, name, result), draft.case.tried));
    byId("headline").focus({ preventScroll: true });
    setTimeout(() => pause(false), PAUSE_MILLISECONDS);
  };
  const controls = treatments.map((_, place) => resultControl(`result-${place}`, "", () => {}, { required: true }));
  byId("asking").onsubmit = (event) => {
    event.preventDefault();
    record(treatments.map((name, place) => [name, controls[place].value.trim()]));
  };
  const fields = treatments.map((name, place) => field(`The result of ${name}`, controls[place]));
  const form = element(
    "div",
    { className: "entry" },
    fields,
    element("button", { id: "enter-results", type: "submit" }, "Enter"),
  );
  if (treatments.length > 1 || !levels.length) return form;

  const [name] = treatments;
  const row = rows.find(([label]) => label === name) ?? rows.find(([label]) => label === `${name} *`);
  const choice = (level, place) => {
    const chance = row?.[header.lastIndexOf(level)] ?? "";
    const label = element("span", {}, element("b", {}, level), place === 0 && element("small", {}, " best"));
    // The system may allow more time for a double click than the pause lasts.
    const once = ({ detail: clicks }) => clicks < 2 && record([[name, level]]);
    const made = button([label, " ", element("span", { className: "chance" }, chance)], once);
    // A range gets no bar, since its model figure is not to be trusted.
    made.style.setProperty("--chance", /^\S+%$/.test(chance) ? `${100 * outcomes[name][level]}%` : "0%");
    return made;
  };
  return [
    element("p", { id: "question" }, "What was the result? The model's chance of each:"),
    element("div", { id: "results", role: "group", "aria-labelledby": "question" }, levels.toReversed().map(choice)),
    takes_numbers && form,
  ];
}

function drawPlanAnew() {
  fill("chart", element("p", { className: "working" }, "Planning…"));
  fill("plan-warnings");
  plan();
}

function drawPlan({ problem, chart, warnings = [] }) {
  say("plan-problem", problem);
  fill("plan-warnings", items(warnings));
  // The one piece of markup from the app: the report's own template made it, and escaped every name.
  fill("chart", chart && [...new DOMParser().parseFromString(chart, "text/html").body.children]);
}

export function setUp() {
  byId("undo").onclick = () => {
    const { earlier } = draft.case;
    if (earlier.length) changeResults(earlier.at(-1), earlier.slice(0, -1));
  };
  byId("reset").onclick = () => {
    changeSubject(newCase());
    drawSubject();
    drawResults();
  };
  byId("whole-plan").ontoggle = ({ target }) => target.open && drawPlanAnew();
}
