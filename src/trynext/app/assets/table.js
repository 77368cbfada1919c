// Step 1: the file, and reading it under the user's choices.

import { gap, guessedTable, openingArguments, readingArguments } from "./choices.js";
import { drawColumns } from "./columns.js";
import { byId, say, show } from "./dom.js";
import { drawOutcomes, setUpOutcomes } from "./outcomes.js";
import { call, newest } from "./server.js";
import { announce, dataPath, draft, go, hold, isConfirmed, save, state } from "./state.js";

const OPENING = ["sheet", "header_row", "encoding", "decimal", "dates", "transposed"];

const read = newest(
  async () => (!draft.table ? null : gap() ? { gap: gap() } : call("POST", dataPath("read"), readingArguments())),
  (reading) => {
    Object.assign(state, { reading, isReading: false });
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
    Object.assign(state, { preview: preview.problem ? null : preview, reading: null });
    if (preview.problem) byId("how-to-open").open = true;
    drawFile();
    if (!state.preview) return announce();
    const guessed = guessedTable(preview);
    if (JSON.stringify(draft.table?.names) !== JSON.stringify(guessed.names)) draft.table = guessed;
    drawColumns(changed);
    changed();
  },
);

async function receive(doing, ...request) {
  go("table");
  say("opening", doing);
  byId("opened").inert = true;
  // Questions about the earlier file would be refused once it is gone.
  await open.settled();
  await read.settled();
  say("file-problem", null);
  say("opening", doing);
  const answer = await call(...request);
  byId("opened").inert = false;
  say("opening", null);
  say("file-problem", answer.problem);
  if (answer.problem) return false;
  byId("how-to-open").open = false;
  hold(answer);
  return true;
}

async function upload(file) {
  const isPolicy = file.name.toLowerCase().endsWith(".trynext");
  const path = `/api/upload/${isPolicy ? "policy" : "data"}?${new URLSearchParams({ name: file.name })}`;
  if (!(await receive(`Copying ${file.name}…`, "PUT", path, file))) return;
  if (isPolicy) go("case");
  else await load();
}

// Opens the file that the app holds, if there is one.
export async function load() {
  for (const id of OPENING) byId(id).value = draft.opening[id] ?? "";
  drawFile();
  if (!state.held.data) return;
  await open();
  await read.settled();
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
  const { problem, gap, unknown, summary } = state.reading ?? {};
  const waiting = unknown ? "Some codes still need a meaning." : gap;
  say("read-problem", problem);
  say("read-status", state.isReading ? "Reading…" : (summary ?? waiting));
  byId("opened").ariaBusy = state.isReading;
  drawOutcomes(changed);
}

async function goOn() {
  await read.settled();
  if (isConfirmed()) return go("check");
  if (state.reading?.scale) {
    say("read-status", "First confirm which result is best.");
    byId("confirm").focus();
  } else if (state.reading?.unknown) {
    byId("codes").querySelector(".open :is(input, button)")?.focus();
  }
}

export function setUp() {
  byId("choose").onclick = () => byId("file").click();
  byId("file").onchange = ({ target }) => {
    if (target.files.length) upload(target.files[0]);
    target.value = "";
  };
  byId("example").onclick = async () => {
    if (!(await receive("Simulating a hospital…", "POST", "/api/example"))) return;
    byId("table-title").focus();
    await load();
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
      save();
      open();
    };
  }
  byId("table-next").onclick = goOn;
  setUpOutcomes(changed, drawReading);
}
