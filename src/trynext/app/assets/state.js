// What the page knows. The app keeps the `draft` of the user's choices, so that a reload loses none.

import { say } from "./dom.js";
import { call, newest } from "./server.js";

export const state = {
  held: { data: null, earlier: [], job: null, policy: null }, // as the app last told it
  preview: null, // the table's first rows and the guess
  reading: null, // what the library made of the table under the present choices
  isReading: false, // whether newer choices are being read
  isReceiving: false, // whether the app is being given another file
};

// Lists of pairs stand for mappings, since a user's name may be "__proto__".
export const draft = {
  step: null,
  file: null,
  opening: {},
  table: null,
  shelved: [], // the choices for tables with other columns, such as another sheet
  wishes: null,
  earlier: [], // the four above, for each file to which the user can go back
  opened: null, // what the page had when a saved policy was opened
  protocol: {}, // what to print on it
  case: null,
};

export const save = newest(
  () => call("PUT", "/api/draft", { text: JSON.stringify(draft) }),
  ({ problem }) => say("trouble", problem),
);

export async function restore() {
  const [held, kept] = await Promise.all([call("GET", "/api/state"), call("GET", "/api/draft")]);
  if (kept.text) Object.assign(draft, JSON.parse(kept.text));
  hold(held);
}

// Takes the app's answer about its state.
export function hold(answer) {
  say("trouble", answer.problem);
  if (answer.problem) return;
  state.held = answer;
  if (draft.file !== (answer.data?.id ?? null)) turnTo(answer.data?.id ?? null, answer.earlier);
  announce();
}

// A new file is often a corrected one, so it starts with a copy of the choices so far.
function turnTo(file, kept) {
  const { opening, table, shelved, wishes } = draft;
  const choices = new Map([...draft.earlier, [draft.file, { opening, table, shelved, wishes }]]);
  const copy = structuredClone({
    opening: {},
    table: null,
    shelved: [...shelved, table].filter(Boolean).map((each) => ({ ...each, confirmed: null })),
    wishes: wishes && { ...wishes, simulated: false },
  });
  const earlier = [...choices].filter(([id]) => kept.some((other) => other.id === id));
  Object.assign(draft, { file, earlier }, choices.get(file) ?? copy);
  Object.assign(state, { preview: null, reading: null });
  save();
}

export const announce = () => document.dispatchEvent(new Event("changed"));
export const go = (step) => document.dispatchEvent(new CustomEvent("go", { detail: step }));

export const dataPath = (action) => `/api/data/${state.held.data.id}/${action}`;
export const policyPath = (action) => `/api/policy/${state.held.policy.id}/${action}`;

export const isConfirmed = () => Boolean(state.reading?.scale) && draft.table?.confirmed === state.reading.scale.text;
export const isReady = () => isConfirmed() && !state.isReading;
