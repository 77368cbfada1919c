// Step 4: the work under way, and then the report with its downloads.

import { byId, element, fill, fillIfChanged, items, say, show } from "./dom.js";
import { wishFor } from "./order.js";
import { whyOutOfDate } from "./origin.js";
import { drawProtocol, setUpProtocol } from "./protocol.js";
import { address, call, newest } from "./server.js";
import { announce, draft, go, hold, policyPath, save, state } from "./state.js";

const POLL_MILLISECONDS = 400;
const SLOW_SECONDS = 20;
const STAGES = { policy: "1 of 2: learning the policy", report: "2 of 2: testing it, and writing the report" };

let timer;
const poll = newest(
  async () => [draft.file, await call("GET", "/api/state")],
  ([file, held]) => {
    if (state.isReceiving || file !== draft.file) return draw();
    // Another tab may have brought another file.
    return held.problem || held.data?.id === file ? hold(held) : location.reload();
  },
);

export function draw() {
  const { job, policy } = state.held;
  const isRunning = job?.state === "running";
  const hadFocus = document.activeElement === byId("cancel");
  clearTimeout(timer);
  if (isRunning) timer = setTimeout(poll, POLL_MILLISECONDS);
  show("running", isRunning);
  if (isRunning) drawProgress(job);
  else if (hadFocus) byId("report-title").focus();
  drawEnding(job);
  const isMade = policy?.order && !(isRunning && job.stage === "policy");
  show("made", isMade);
  if (isMade) drawMade(policy);
}

function drawProgress({ stage, progress, seconds }) {
  const [label, done, total] = progress ?? [];
  const isCounting = done < total;
  say("job-stage", `Part ${STAGES[stage]}`);
  if (isCounting && done) byId("job-bar").value = done / total;
  else byId("job-bar").removeAttribute("value");
  say("job-detail", isCounting ? `${label}: ${done} of ${total} done.` : "Working.");
  say("job-time", `${seconds < 60 ? "" : `${Math.floor(seconds / 60)} min `}${seconds % 60} s so far.`);
  show("job-slow", seconds >= SLOW_SECONDS);
}

function drawEnding(job) {
  const hasEnded = ["failed", "cancelled"].includes(job?.state);
  show("ended", hasEnded);
  if (!hasEnded) return;
  const left =
    job.stage === "report" ? "The policy is ready, but it is untested and has no report." : "No new policy was made.";
  say("job-problem", `${left} ${job.problem ?? "You cancelled the work."}`);
  byId("job-problem").className = job.problem && job.stage === "policy" ? "problem" : "caution";
}

function drawMade(policy) {
  const warnings = policy.report_warnings ?? policy.warnings;
  byId("download-policy").href = address(policyPath("file"));
  byId("download-report").href = address(policyPath("report"), { download: true });
  byId("open-report").href = address(policyPath("report"));
  byId("download-example").href = address(`/api/data/${policy.data.id}/example`);
  for (const id of ["download-report", "open-report"]) show(id, policy.has_report);
  show("download-example", policy.data.simulated && policy.data.id === draft.file);
  for (const id of ["commands", "python"]) say(id, policy[id]);
  show("remaking", whyOutOfDate() && policy.data.id === draft.file);
  show("full-warnings", warnings.length);
  say("full-warnings-title", `Read the ${warnings.length === 1 ? "warning" : `${warnings.length} warnings`} in full`);
  fill("report-warnings", items(warnings));
  drawProtocol(policy);
  const source = policy.has_report && address(policyPath("report"));
  fillIfChanged("frame", source, () => source && element("iframe", { title: "The report", src: source }));
}

async function copy(id) {
  try {
    await navigator.clipboard.writeText(byId(id).textContent);
    say("copied", "Copied.");
  } catch {
    getSelection().selectAllChildren(byId(id));
    say("copied", "The browser does not let the page copy. The text is selected: press Ctrl-C.");
  }
}

// Step 3 sends the wishes, or shows what is wrong with them.
function remake() {
  go("wishes");
  if (draft.step === "wishes") byId("wishes").requestSubmit();
}

// The report tells of each δ or quota that is chosen on it. One on another file says nothing about this one.
function takeChoice({ source, data }) {
  const isFromReport = source && source === byId("frame").querySelector("iframe")?.contentWindow;
  if (!isFromReport || state.held.policy?.data?.id !== draft.file) return;
  wishFor(data);
  save();
  announce();
  source.postMessage("taken", "*");
  if (data.wish === "apply") remake();
}

export function setUp() {
  addEventListener("message", takeChoice);
  setUpProtocol();
  byId("remake").onclick = remake;
  byId("cancel").onclick = async () => hold(await call("DELETE", "/api/job"));
  for (const id of ["commands", "python"]) byId(`copy-${id}`).onclick = () => copy(id);
}
