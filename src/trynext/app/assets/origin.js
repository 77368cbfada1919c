// Whether the policy still belongs to the file and the choices on the page.

import { quoted } from "./names.js";
import { order } from "./order.js";
import { draft, save, state } from "./state.js";

const canonical = (value) =>
  JSON.stringify(value, (_, part) =>
    part instanceof Object && !Array.isArray(part)
      ? Object.entries(part).sort(([one], [other]) => (one < other ? -1 : 1))
      : part,
  );

// For a job or a policy: whether it is for the present file and choices.
export const isCurrent = (made) =>
  (made.data?.id ?? null) === draft.file && (!draft.table || canonical(made.order) === canonical(order()));

// A saved policy has no origin on this page, so it is held against what the page had when it was opened.
export function noteOpenedPolicy() {
  const { policy, data } = state.held;
  if (!policy || policy.order) return;
  const isNew = draft.opened?.policy !== policy.id;
  if (isNew) draft.opened = { policy: policy.id, data, order: null };
  const hasFirstChoices = !draft.opened.order && draft.table && draft.opened.data?.id === draft.file;
  if (hasFirstChoices) draft.opened.order = structuredClone(order());
  if (isNew || hasFirstChoices) save();
}

export function whyOutOfDate() {
  const { policy, data } = state.held;
  if (!policy || isCurrent(policy.order ? policy : draft.opened)) return null;
  const isOtherFile = policy.data && policy.data.id !== data?.id;
  const cause = !policy.order
    ? `it is the saved policy ${quoted([policy.name])}, and you have changed the file or the choices since you opened it`
    : isOtherFile
      ? `it was made from ${quoted([policy.data.name])}, and you have brought another file since`
      : "it was made with earlier choices";
  return `This is out of date: ${cause}. To use the present ones, make the report in step 3.`;
}
