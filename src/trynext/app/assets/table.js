// Step 1: the file, and reading it under the user's choices.

import { columnsWith, gap, openingArguments, readingArguments, ruleFaults } from "./choices.js";
import { drawColumns, drawReasons } from "./columns.js";
import { blame, byId, element, fill, say, show } from "./dom.js";
import { answer, guessedTable } from "./guess.js";
import { quoted, shortList } from "./names.js";
import { followRenames } from "./order.js";
import { drawOutcomes, setUpOutcomes } from "./outcomes.js";
import { drawQuestions } from "./questions.js";
import { drawRules, setUpRules } from "./rules.js";
import { call, newest } from "./server.js";
import { announce, dataPath, draft, go, hold, isConfirmed, save, state } from "./state.js";

const OPENING = ["sheet", "header_row", "encoding", "decimal", "dates", "transposed"];
const MOST_SHELVED = 3;

const read = newest(
  async () => {
    if (!draft.table || !state.preview) return null;
    if (gap()) return { gap: gap() };
    const ask = (action) => call("POST", dataPath(action), readingArguments());
    const [cells, reading] = await Promise.all([ask("cells"), ask("read")]);
    return { ...cells, ...reading };
  },
  (reading) => {
    Object.assign(state, { reading: state.preview && reading, isReading: open.isBusy() });
    followRenames();
    drawReading();
    announce();
  },
);

function changed() {
  state.isReading = true;
  save();
  read();
  drawReading();
  announce();
}

const open = newest(
  () => {
    say("opening", `Opening ${state.held.data.name}…`);
    return call("POST", dataPath("preview"), openingArguments());
  },
  (preview) => {
    say("opening", null);
    say("file-problem", preview.problem);
    Object.assign(state, { preview: preview.problem ? null : preview, reading: null, isReading: false });
    if (preview.problem && (byId("sheets").hidden || draft.opening.sheet)) byId("how-to-open").open = true;
    drawFile();
    if (!state.preview) return announce();
    say("carried", turnToColumns(guessedTable()));
    drawColumns(changed);
    changed();
  },
);

// Choices belong to a set of columns, and come back with it. Returns what to tell the user of that.
function turnToColumns(guessed) {
  const fits = (table) => JSON.stringify(table?.names) === JSON.stringify(guessed.names);
  const { table, shelved } = draft;
  if (fits(table)) return null;
  const all = [...shelved, table].filter(Boolean);
  draft.table = all.findLast(fits) ?? guessed;
  draft.shelved = all.filter((other) => !fits(other)).slice(-MOST_SHELVED);
  if (draft.table !== guessed) return "These columns are the same as before, so your choices for them are kept.";
  return (
    table && "These are other columns, so the choices start from a new guess. Yours return with the earlier columns."
  );
}

export async function settled() {
  await open.settled();
  await read.settled();
}

async function receive(doing, ...request) {
  go("table");
  say("opening", doing);
  byId("opened").inert = state.isReceiving = true;
  // Questions about the earlier file would be refused once it is set aside.
  await settled();
  say("opening", doing);
  const held = await call(...request);
  byId("opened").inert = state.isReceiving = false;
  say("opening", null);
  say("file-problem", held.problem);
  if (held.problem) return false;
  byId("how-to-open").open = false;
  hold(held);
  return true;
}

async function upload(file) {
  const isPolicy = file.name.toLowerCase().endsWith(".trynext");
  const query = new URLSearchParams({ name: file.name });
  const path = isPolicy ? `/api/upload/policy?${query}` : `/api/upload/data?${query}&keep_earlier=true`;
  if (!(await receive(`Copying ${file.name}…`, "PUT", path, file))) return;
  if (isPolicy) go("case");
  else await load();
}

// Opens the file that the app holds, if there is one.
export async function load() {
  const { data } = state.held;
  show("sheets", false);
  drawFile();
  if (!data) return;
  say("opening", `Opening ${data.name}…`);
  const { sheets = [] } = await call("GET", dataPath("sheets"));
  if (data.id !== draft.file) return;
  fill(
    "sheet",
    ["", ...sheets].map((value) => element("option", { value }, value || "Choose one")),
  );
  show("sheets", sheets.length > 1);
  for (const id of OPENING) byId(id).value = draft.opening[id] ?? "";
  await open();
  await read.settled();
}

async function replace(doing, ...request) {
  if (!(await receive(doing, ...request))) return;
  byId("table-title").focus();
  await load();
}

export function draw() {
  const earlier = state.held.earlier.at(-1);
  show("earlier", earlier);
  if (earlier) say("go-back", `Go back to ${quoted([earlier.name])}`);
}

function drawFile() {
  const { data } = state.held;
  byId("drop").classList.toggle("filled", Boolean(data));
  byId("choose").classList.toggle("primary", !data);
  byId("choose").textContent = data ? "Choose another file" : "Choose a file";
  show("invitation", !data);
  show("example", !data);
  show("dropped", data);
  show("how-to-open", data);
  show("opened", state.preview);
  say("file-name", data?.name);
  const { rows, columns } = state.preview ?? {};
  say("file-size", columns && `${rows.toLocaleString("en")} rows, ${columns.length.toLocaleString("en")} columns`);
}

function drawReading() {
  if (!state.preview) return;
  const { problem, gap, unknown, summary, unused } = state.reading ?? {};
  const waiting = unknown ? "Some codes still need a meaning." : gap;
  drawQuestions(() => {
    drawColumns(changed);
    changed();
  });
  drawReasons();
  show("no-guess", byId("no-guess").textContent && !columnsWith("treatments", "outcome").length);
  say("read-problem", problem);
  say("read-status", state.isReading ? "Reading…" : (summary ?? waiting));
  say("unused", unused?.length ? `Not used: ${shortList(unused)}.` : null);
  blame("narrowing", ruleFaults());
  byId("opened").ariaBusy = state.isReading;
  drawRules();
  drawOutcomes(changed);
}

async function goOn() {
  await settled();
  if (isConfirmed()) return go("check");
  if (state.preview && answer() === null) {
    byId("answer-0").focus();
  } else if (state.reading?.scale) {
    say("read-status", "First confirm which result is best.");
    byId("confirm").focus();
  } else if (state.reading?.unknown) {
    byId("codes").querySelector(".open :is(input, button, select)")?.focus();
  } else {
    byId("narrowing").querySelector("[aria-invalid]")?.focus();
  }
}

export function setUp() {
  byId("choose").onclick = () => byId("file").click();
  byId("file").onchange = ({ target }) => {
    if (target.files.length) upload(target.files[0]);
    target.value = "";
  };
  byId("example").onclick = () => replace("Simulating a hospital…", "POST", "/api/example");
  byId("go-back").onclick = () => replace("Going back…", "DELETE", `/api/data/${draft.file}`);
  byId("guess-again").onclick = () => {
    draft.table = guessedTable();
    say("carried", null);
    drawColumns(changed);
    changed();
  };
  // The whole window takes a file, since a browser would leave the page for one that is dropped beside the box.
  for (const type of ["dragover", "dragleave", "drop"]) {
    addEventListener(type, (event) => {
      if (!event.dataTransfer.types.includes("Files")) return;
      event.preventDefault();
      byId("drop").classList.toggle("under", type === "dragover");
      if (type === "drop" && event.dataTransfer.files.length) upload(event.dataTransfer.files[0]);
    });
  }
  for (const id of OPENING) {
    byId(id).onchange = ({ target }) => {
      draft.opening[id] = target.value.trim();
      state.isReading = byId("opened").ariaBusy = true;
      save();
      open();
      announce();
    };
  }
  byId("table-next").onclick = goOn;
  setUpRules(changed);
  setUpOutcomes(changed, drawReading);
}
