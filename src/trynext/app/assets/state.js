// What the page knows. The app keeps the `draft` of the user's choices, so that a reload loses none.

import { say } from "./dom.js";
import { call, newest } from "./server.js";

export const state = {
  held: { data: null, job: null, policy: null }, // as the app last told it
  preview: null, // the table's first rows and the guess
  reading: null, // what the library made of the table under the present choices
  isReading: false, // whether newer choices are being read
};

// Lists of pairs stand for mappings, since a user's name may be "__proto__".
export const draft = { step: null, file: null, opening: {}, table: null, wishes: null, case: null };

export const save = newest(
  () => call("PUT", "/api/draft", { text: JSON.stringify(draft) }),
  ({ problem }) => say("trouble", problem),
);

export async function restore() {
  const [held, kept] = await Promise.all([call("GET", "/api/state"), call("GET", "/api/draft")]);
  if (kept.text) Object.assign(draft, JSON.parse(kept.text));
  hold(held);
}

// Takes the app's answer about its state. Choices that were made for another file are dropped.
export function hold(answer) {
  say("trouble", answer.problem);
  if (answer.problem) return;
  state.held = answer;
  if (draft.file !== (answer.data?.id ?? null)) {
    Object.assign(draft, { file: answer.data?.id ?? null, opening: {}, table: null, wishes: null });
    Object.assign(state, { preview: null, reading: null });
  }
  announce();
}

export const announce = () => document.dispatchEvent(new Event("changed"));
export const go = (step) => document.dispatchEvent(new CustomEvent("go", { detail: step }));

export const dataPath = (action) => `/api/data/${state.held.data.id}/${action}`;
export const policyPath = (action) => `/api/policy/${state.held.policy.id}/${action}`;

export const isConfirmed = () => Boolean(state.reading?.scale) && draft.table?.confirmed === state.reading.scale.text;
export const isReady = () => isConfirmed() && !state.isReading;
