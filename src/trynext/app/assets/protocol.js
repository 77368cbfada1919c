// Step 4: the protocol, as a page to print and as a table.

import { byId, element, fill, fillIfChanged, items, say, show } from "./dom.js";
import { call } from "./server.js";
import { draft, policyPath, save, state } from "./state.js";

const FIELDS = ["without", "source"];
const ENDINGS = ["html", "xlsx", "csv"];
const KEPT_MILLISECONDS = 60_000;

function tell({ status, problem, warnings = [] }) {
  say("protocol-status", status);
  say("protocol-problem", problem);
  fill("protocol-warnings", items(warnings));
}

export function drawProtocol({ id, scale, treatments }) {
  show("protocol", scale.levels.length);
  fillIfChanged("protocol-treatments", id, () => {
    for (const name of FIELDS) byId(`protocol-${name}`).value = draft.protocol[name] ?? "";
    tell({});
    return treatments.map((value) => element("option", { value }));
  });
}

let isBusy = false;
async function download(ending) {
  if (isBusy) return;
  const { id } = state.held.policy;
  const { without, source } = draft.protocol;
  isBusy = true;
  tell({ status: "Writing the protocol…" });
  const asked = { ending, without: without ? [without] : [], source: source || null };
  const { problem, name, content, warnings } = await call("POST", policyPath("protocol-file"), asked);
  isBusy = false;
  if (id !== state.held.policy?.id) return;
  tell({ problem, warnings });
  if (problem) return;
  const bytes = Uint8Array.from(atob(content), (letter) => letter.charCodeAt(0));
  const href = URL.createObjectURL(new Blob([bytes], { type: "application/octet-stream" }));
  element("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), KEPT_MILLISECONDS);
}

export function setUpProtocol() {
  byId("protocol-without").setAttribute("list", "protocol-treatments");
  for (const name of FIELDS) {
    byId(`protocol-${name}`).oninput = ({ target }) => {
      draft.protocol[name] = target.value.trim();
      save();
    };
  }
  for (const ending of ENDINGS) byId(`protocol-${ending}`).onclick = () => download(ending);
}
