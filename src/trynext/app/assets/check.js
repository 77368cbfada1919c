// Step 2: what `trynext check` says.

import { readingArguments } from "./choices.js";
import { element, facts, fill, items, say, show, tableParts } from "./dom.js";
import { shortList } from "./names.js";
import { call, newest } from "./server.js";
import { dataPath, state } from "./state.js";

const CHANGES = ["Dropped", "Recoded"];

const check = newest(() => call("POST", dataPath("check"), readingArguments()), draw);

export function enter() {
  show("checking", true);
  show("checked", false);
  say("check-problem", null);
  check();
}

function draw({ problem, check, facts: lines, sections }) {
  show("checking", false);
  show("checked", !problem);
  say("check-problem", problem);
  if (problem) return;
  const changes = sections.filter(({ title }) => CHANGES.includes(title));
  const counts = sections.filter(({ title }) => title.endsWith("by treatment"));
  const more = sections.filter((section) => ![...changes, ...counts].includes(section));
  fill("check-facts", facts(lines));
  fill("check-warnings", items(check.warnings));
  fill(
    "check-counts",
    counts.map((part) => section(withBars(part, check))),
  );
  fill(
    "check-changes",
    changes.map((part) => section(withUnused(part, check))),
  );
  fill("check-more", more.map(section));
}

function section({ title, sentences, header, rows }) {
  const table = element("table", { className: "figures" }, tableParts(header, rows));
  return element(
    "div",
    {},
    element("h3", {}, title),
    sentences.map((sentence) => element("p", { className: "line" }, sentence)),
    rows.length > 0 && element("div", { className: "scrolls" }, table),
  );
}

// A command names the columns that it uses. Here the menus hold a guess, which may have missed one.
function withUnused(change, { reading }) {
  const unused = state.reading?.unused ?? [];
  if (change.title !== "Dropped" || !unused.length) return change;
  const others = reading.dropped.length ? change.sentences : [];
  return { ...change, sentences: [`columns that are not used: ${shortList(unused)}`, ...others] };
}

// Where the table has a column for each level, a bar shows the same shares.
function withBars(counts, { levels, by_treatment }) {
  if (levels.length < 2 || !levels.every((level) => counts.header.includes(level))) return counts;
  const bar = (name) => {
    const parts = levels.map((level, place) => {
      const part = element("i", { title: level });
      part.style.flexGrow = by_treatment[name].rates[level];
      part.style.setProperty("--rank", place / (levels.length - 1));
      return part;
    });
    return element("span", { className: "shares", "aria-hidden": true }, parts);
  };
  const header = [...counts.header, element("span", { className: "shares" }, "From worst to best")];
  return { ...counts, header, rows: counts.rows.map((row) => [...row, bar(row[0])]) };
}
