// Shows advice that was worked out in advance. Nothing is planned here, and names only ever become text.
"use strict";

const byId = (id) => document.getElementById(id);
const all = (selector) => [...document.querySelectorAll(selector)];
const data = JSON.parse(byId("advice").textContent);
const menus = all("#menus select, #late select"); // those for late covariates come last
const earlyMenus = all("#menus select").length;
const parts = all("#results > div");
const measured = !data.levels.length; // each trial then has ranges of its own
const bestLevel = measured ? NaN : data.levels.length - 1;

let entry; // the chosen kind of subject
let threshold = data.threshold; // the place of the chosen δ or quota
let trials = []; // {treatments, levels, names} for each trial entered
let isInApp = false; // whether the app that frames this page has answered
let pending = []; // the levels entered so far for the parts of a combination

// What the user gives a result for. On measurements, a combination has one result: the best of its parts'.
function askedOf(treatments) {
  const names = treatments.map((one) => data.treatments[one]);
  return measured && names.length > 1 ? [`The best of ${names.join(" + ")}`] : names;
}

function nodeAt(place) {
  const [treatments, best, support, cautions, chance, outcomes, after, had, rivals, together, capped, ranges] = data.nodes[place];
  const text = (at) => data.texts[at];
  const texts = { support: text(support), chance: text(chance), had: text(had), rivals: text(rivals), together: text(together) };
  const names = measured ? ranges.map(text) : data.levels;
  return { treatments, best, after, capped, names, cautions: cautions.map(text), outcomes: outcomes.map(text), ...texts };
}

// Follows the results entered for as long as the advice led to them. The node is null where the page's advice ends.
function follow() {
  let node = nodeAt(entry.roots[threshold]);
  let followed = 0;
  let withheld = false;
  for (const { treatments, levels, names } of trials) {
    if (!node?.outcomes.length || String([node.treatments, node.names]) !== String([treatments, names])) break;
    const next = node.after[levels.reduce((place, level) => place * data.levels.length + level)];
    withheld = next === -1;
    node = next >= 0 ? nodeAt(next) : null;
    followed += 1;
  }
  return { node, followed, withheld };
}

function setText(id, text) {
  byId(id).textContent = text;
}

function setItems(id, texts) {
  byId(id).replaceChildren(...texts.map((text) => Object.assign(document.createElement("li"), { textContent: text })));
}

function showAdvice() {
  const { node, followed, withheld } = follow();
  byId("rewound").hidden = followed === trials.length;
  trials = trials.slice(0, followed);
  pending = [];
  setItems("trail", trials.map(({ treatments, levels, names }) => askedOf(treatments).map((one, part) => `${one}: ${names[levels[part]]}`).join(" + ")));

  const trying = Boolean(node?.outcomes.length);
  const name = node?.treatments.map((one) => data.treatments[one]).join(" + ");
  byId("card").dataset.action = !node ? "beyond" : trying ? "try" : "stop";
  byId("card").dataset.best = node?.best === bestLevel;
  setText("stage", trying ? `Trial ${followed + 1}` : `After ${followed} trial${followed === 1 ? "" : "s"}`);
  const failed = node?.best === 0 && data.levels.length > 1;
  const stop = failed ? "Stop: nothing has worked" : `Stop and stay with ${measured ? "the best so far" : name}`;
  setText("headline", !node ? "This page ends here" : trying ? `Try ${name}` : stop);
  byId("asking").hidden = !trying;
  byId("capped").hidden = !node?.capped;
  byId("late").hidden = menus.length === earlyMenus || !followed || (followed === 1 && node?.best === bestLevel);
  byId("beyond").hidden = Boolean(node) || withheld;
  byId("withheld").hidden = !withheld;
  byId("rivals").hidden = !node?.rivals;
  byId("thin").hidden = !node || ![node.best < 0 ? "" : node.chance, ...node.outcomes].some((text) => text.endsWith("*"));
  byId("facts").hidden = !node;
  setItems("case-warnings", [...entry.warnings, ...(node?.cautions ?? [])]);
  setItems("case-notes", followed ? entry.notes : entry.first_notes);
  for (const id of ["undo", "reset"]) byId(id).ariaDisabled = !followed;
  if (!node) return;

  byId("best").parentElement.hidden = byId("chance").parentElement.hidden = node.best < 0;
  byId("best").parentElement.hidden ||= measured;
  setText("best", failed ? "Nothing has worked" : (data.levels[node.best] ?? ""));
  setText("chance", node.chance);
  for (const id of ["together", "support", "had"]) {
    setText(id, node[id]);
    byId(id).parentElement.hidden = !node[id];
  }
  byId("rivals").querySelector("b").textContent = node.rivals;
  if (trying) parts.forEach((part, place) => showPart(part, place, node));
}

function showPart(part, place, { treatments, outcomes, names }) {
  part.hidden = place >= askedOf(treatments).length;
  if (part.hidden) return;
  Object.assign(part.querySelector("p"), { hidden: treatments.length === 1, textContent: askedOf(treatments)[place] });
  for (const button of part.querySelectorAll("button")) {
    button.hidden = Number(button.value) >= names.length;
    if (button.hidden) continue;
    button.querySelector("b").textContent = names[button.value];
    const chance = outcomes[place * data.levels.length + Number(button.value)];
    button.ariaPressed = askedOf(treatments).length > 1 ? false : null;
    button.querySelector(".chance").textContent = chance;
    button.style.setProperty("--chance", chance.match(/^>?([\d.]+%)/)?.[1] ?? "0%");
  }
}

// Only δ or the quota differs from the policy's own, so the control for the other shows the policy's.
function showChoices() {
  for (const name of ["threshold", "quota"]) {
    const offered = [...(byId(name)?.options ?? [])].map((option) => Number(option.value));
    const shown = offered.includes(threshold) ? threshold : data.threshold;
    if (offered.length) byId(name).value = shown;
    for (const radio of all(`input[name=${name}]`)) radio.checked = Number(radio.value) === shown;
  }
  for (const point of all("[data-threshold]")) {
    point.classList.toggle("chosen", Number(point.dataset.threshold) === threshold);
  }
  for (const numbers of all(".numbers")) numbers.textContent = entry.numbers;
  setItems("protocol-warnings", [...entry.warnings, ...nodeAt(entry.roots[threshold]).cautions]);
  setItems("protocol-notes", entry.notes);
  setText("protocol-for", entry.label);
  setText("protocol-rule", data.rules[threshold]);
  byId("chart").replaceChildren(all("#charts template")[entry.charts[threshold]].content.cloneNode(true));
  showAdvice();
}

// Not every combination is on offer, so each menu has only the options that go with those above it. One that loses
// its option falls back on the last that is left, which is "not known" if that is on offer.
function chooseSubject(forgetLate) {
  let matching = data.entries;
  menus.forEach((menu, place) => {
    const forgotten = forgetLate && place >= earlyMenus;
    const isLost = forgotten || !matching.some(({ key }) => key[place] === menu.selectedIndex);
    const chosen = isLost ? matching.at(-1).key[place] : menu.selectedIndex;
    for (const copy of all(`[data-menu="${place}"]`)) {
      for (const option of copy.options) option.disabled = !matching.some(({ key }) => key[place] === option.index);
      copy.selectedIndex = chosen;
    }
    matching = matching.filter(({ key }) => key[place] === chosen);
  });
  entry = matching[0];
  showChoices();
}

function startCase() {
  trials = [];
  chooseSubject(true);
}

// The first trial does not depend on a late covariate, so its result stands.
function chooseFrom(copy) {
  menus[copy.dataset.menu].selectedIndex = copy.selectedIndex;
  if (copy.dataset.menu < earlyMenus) startCase();
  else chooseSubject(false);
}

function chooseThreshold(place) {
  threshold = Number(place);
  showChoices();
  showHowToGetIt();
  tellApp("choose");
}

// The page can change no file, so it says what is still for the original setting, and how to get the chosen one.
function showHowToGetIt() {
  const { name, was, command, how, fit } = data.choices[threshold];
  for (const id of ["chosen", "protocol-chosen", "chosen-command"]) byId(id).hidden = !name;
  byId("own-command").hidden = Boolean(name);
  const unchanged = isInApp
    ? `the app's policy, commands and advice stay at ${was} until you make this policy`
    : `any saved policy are still for ${was}. Your choice is not saved until you ${how}`;
  setText("chosen-name", `You chose ${name}.`);
  setText("chosen-how", `The protocol and the case follow it. The verdict, the methods and ${unchanged}.`);
  setText("chosen-fit", fit);
  setText("protocol-chosen", `This protocol is for ${name}, chosen on the page. The report's verdict and any saved policy are for ${was}.`);
  byId("chosen-command").querySelector("code").textContent = command;
  byId("chosen-command").querySelector("small").textContent = `This is for ${name}, as you chose.`;
  byId("chosen-fit").hidden = isInApp;
  byId("apply").hidden = !isInApp;
}

// The frame has no origin by which to name the app. Only the settings are sent.
function tellApp(wish) {
  const { delta, quotas } = data.choices[threshold];
  if (parent !== window) parent.postMessage({ wish, delta, quotas }, "*");
}

function enterResult(part, button) {
  const { treatments, names } = follow().node;
  pending[parts.indexOf(part)] = Number(button.value);
  for (const other of part.querySelectorAll("button")) other.ariaPressed = other === button;
  byId("undo").ariaDisabled = false;
  if (askedOf(treatments).some((_, place) => pending[place] === undefined)) return;
  trials.push({ treatments, levels: pending, names });
  showAdvice();
  if (trials.length === 1 && !byId("late").hidden) menus[earlyMenus].focus();
  else if (button.closest("[hidden]")) byId("headline").focus();
}

function undo() {
  if (!pending.length) trials.pop();
  showAdvice();
}

// Long names or many warnings can make the protocol taller than a sheet. In print it is about this wide.
function fitProtocol() {
  const protocol = byId("protocol");
  protocol.style.width = "50rem";
  protocol.style.setProperty("--fit", Math.min(1, (1.33 * protocol.offsetWidth) / protocol.offsetHeight));
  protocol.style.width = "";
}

function unfold(hash) {
  const fold = byId(hash.slice(1))?.closest(".fold");
  if (fold) fold.open = true;
}

// Everything prints, and the folds are then as the reader left them.
function unfoldForPrint() {
  const closed = all(".fold:not([open])");
  for (const fold of closed) fold.open = true;
  window.addEventListener("afterprint", () => closed.forEach((fold) => (fold.open = false)), { once: true });
}

// The clipboard's own interface is closed to a framed page.
function copyMethods() {
  getSelection().selectAllChildren(byId("methods-text"));
  setText("copied", document.execCommand("copy") ? "Copied." : "The text is selected: press Ctrl-C.");
}

function showTable(among) {
  all(`.${among.dataset.shows}`).forEach((table, place) => (table.hidden = place !== among.selectedIndex));
}

for (const menu of all("[data-menu]")) {
  menu.addEventListener("change", () => chooseFrom(menu));
}
for (const part of parts) {
  for (const button of part.querySelectorAll("button")) button.addEventListener("click", () => enterResult(part, button));
}
for (const control of all("#threshold, #quota, input[type=radio]")) {
  control.addEventListener("change", () => chooseThreshold(control.value));
}
for (const point of all("[data-threshold]")) {
  point.addEventListener("click", () => chooseThreshold(point.dataset.threshold));
}
for (const among of all("[data-shows]")) among.addEventListener("change", () => showTable(among));
byId("apply").addEventListener("click", () => tellApp("apply"));
byId("unchoose").addEventListener("click", () => chooseThreshold(data.threshold));
window.addEventListener("message", ({ source, data: answer }) => {
  isInApp ||= source === parent && answer === "taken";
  showHowToGetIt();
});
byId("undo").addEventListener("click", undo);
byId("reset").addEventListener("click", startCase);
byId("print").addEventListener("click", () => {
  document.body.classList.add("protocol-only");
  window.print();
});
byId("copy-methods").addEventListener("click", copyMethods);
for (const link of all('a[href^="#"]')) link.addEventListener("click", () => unfold(link.hash));
window.addEventListener("beforeprint", unfoldForPrint);
window.addEventListener("beforeprint", fitProtocol);
window.addEventListener("afterprint", () => document.body.classList.remove("protocol-only"));

for (const fold of all(".fold")) fold.open = false;
unfold(location.hash);
startCase();
document.body.classList.add("live");
