// From the wishes of step 3 to the policy's settings. Each wish is either sent, or has a fault that its field shows.

import { readingArguments, renames, withoutBlanks } from "./choices.js";
import { distinct, follower, quoted } from "./names.js";
import { draft, state } from "./state.js";

const USUAL_LIMIT = "10";
const NUMERAL = /^[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d{1,2})?$/i;
const PERCENTAGE = ["a percentage from 0 to 100", (number) => number >= 0 && number <= 100];
const POSITIVE = ["a number above 0", (number) => number > 0];
const OPTIONAL_NUMBERS = {
  max_trials: ["a whole number of 1 or more", (number) => Number.isSafeInteger(number) && number >= 1],
  budget: POSITIVE,
  epsilon: ["a number of 0 or more", (number) => number >= 0],
};

export const newLimit = () => ({ treatments: [], percent: USUAL_LIMIT });
export const usualWishes = () => ({
  delta: "5",
  quotas: [newLimit()],
  regimens: [],
  late: [],
  costs: [],
  simulated: false,
  renames: renames(),
});

const numberIn = (text) => (!text ? undefined : NUMERAL.test(text) ? Number(text) : NaN);
const key = (names) => JSON.stringify(names.toSorted());
const bare = (percent) => percent.replace(/\s*%$/, "");
const share = (percent) => Number((numberIn(bare(percent)) / 100).toPrecision(12));

// The page starts with one limit on offer, which is no wish until it is touched.
export const isOnlyOffered = ({ quotas }) =>
  quotas.length === 1 && !quotas[0].treatments.length && quotas[0].percent === USUAL_LIMIT;

export function order() {
  const wishes = draft.wishes ?? usualWishes();
  const limits = isOnlyOffered(wishes) ? [] : wishes.quotas;
  const settings = withoutBlanks({
    delta: share(wishes.delta),
    quotas: limits.map(({ treatments, percent }) => ({ treatments, share: share(percent) })),
    together: numberIn(wishes.together),
    regimens: wishes.regimens.map(({ treatments }) => treatments),
    late: wishes.late,
    max_trials: numberIn(wishes.max_trials),
    costs: Object.fromEntries(wishes.costs.map(([name, cost]) => [name, numberIn(cost)])),
    budget: numberIn(wishes.budget),
    epsilon: numberIn(wishes.epsilon),
    model: wishes.model || undefined,
    planner: wishes.planner || undefined,
  });
  const guideline = wishes.guideline && { guideline: wishes.guideline.id };
  return { reading: readingArguments(), settings, simulated: wishes.simulated, ...guideline };
}

// Takes settings that were chosen on the report's page as the user's wishes.
export function wishFor({ delta, quotas }) {
  const wishes = (draft.wishes ??= usualWishes());
  const percent = (part) => String(Number((100 * part).toPrecision(12)));
  wishes.delta = percent(delta);
  if (quotas.length && isOnlyOffered(wishes)) wishes.quotas = [];
  for (const { treatments, share: part } of quotas) {
    const limits = wishes.quotas.filter((limit) => key(limit.treatments) === key(treatments));
    for (const limit of limits) limit.percent = percent(part);
    if (!limits.length) wishes.quotas.push({ treatments, percent: percent(part) });
  }
}

export function followRenames() {
  const { wishes } = draft;
  if (!wishes || !state.reading?.treatments) return;
  const now = follower(wishes.renames, renames(), state.reading.treatments);
  for (const rule of [...wishes.quotas, ...wishes.regimens]) rule.treatments = distinct(rule.treatments.flatMap(now));
  wishes.costs = wishes.costs.flatMap(([name, cost]) => now(name).map((each) => [each, cost]));
  wishes.renames = renames();
}

// Those that the data have, and then those that only a wish still has.
export const withLost = (present, chosen) => distinct([...present, ...chosen]);
export const pricedNames = () =>
  withLost(
    state.reading.treatments,
    draft.wishes.costs.map(([name]) => name),
  );
export const costsOf = (name) =>
  distinct(draft.wishes.costs.filter(([other]) => other === name).map(([, cost]) => cost));

function misfit(text, [wanted, fits]) {
  if (fits(numberIn(text))) return null;
  return text?.includes(",") ? `Give ${wanted}, with a decimal point and no comma.` : `Give ${wanted}.`;
}

function lost(names, remedy) {
  const gone = names.filter((name) => !state.reading.treatments.includes(name));
  return gone.length > 0 && `The data as they are now read have no ${quoted(gone)}. ${remedy}`;
}

function limitFaults({ treatments, percent }, place, all) {
  const rival = all.find(
    (other) =>
      key(other.treatments) === key(treatments) && share(other.percent) >= 0 && share(other.percent) !== share(percent),
  );
  const conflict =
    rival &&
    treatments.length > 0 &&
    `Another limit gives ${quoted(treatments)} ${bare(rival.percent)}%. Keep one of the two.`;
  const empty = !treatments.length && "Tick the treatments that this limit is for, or remove it.";
  return [
    [`quotas-${place}-0`, empty || lost(treatments, "Untick it, or bring it back in step 1.")],
    [`quotas-${place}-share`, misfit(bare(percent), PERCENTAGE) || conflict],
  ];
}

function regimenFault({ treatments }, place) {
  const tooFew = treatments.length < 2 && "Tick two or more treatments, or remove this combination.";
  return [`regimens-${place}-0`, lost(treatments, "Untick it, or bring it back in step 1.") || tooFew];
}

function costFault(name, place) {
  const costs = costsOf(name);
  const merged = costs.length > 1 && `The treatments that were merged cost ${costs.join(" and ")}. Give one cost.`;
  const gone = lost([name], "Empty this field, or bring it back in step 1.");
  return [`cost-${place}`, costs.length > 0 && (gone || merged || misfit(costs[0], POSITIVE))];
}

function timingFault(name, place) {
  const isLost = draft.wishes.late.includes(name) && !state.reading.covariates.includes(name);
  const remedy = "Choose “Not used”, or bring it back in step 1.";
  return [`late-${place}`, isLost && `${quoted([name])} no longer describes the subject. ${remedy}`];
}

// Pairs of a control's id and what is wrong with it, in the order of the page.
export function faults(timed, priced) {
  const { wishes } = draft;
  return [
    ["delta", misfit(bare(wishes.delta), PERCENTAGE)],
    ...(isOnlyOffered(wishes) ? [] : wishes.quotas.flatMap(limitFaults)),
    ...wishes.regimens.map(regimenFault),
    ...timed.map(timingFault),
    ...Object.entries(OPTIONAL_NUMBERS).map(([id, kind]) => [id, wishes[id] && misfit(wishes[id], kind)]),
    ...priced.map(costFault),
  ].filter(([, fault]) => fault);
}
