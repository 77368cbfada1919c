// Building the page. Strings only ever become text nodes and attributes, so users' text stays text.

export const byId = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const made = document.createElement(tag);
  made.append(...present(children));
  for (const [name, value] of Object.entries(properties)) {
    if (name.includes("-") || name === "role") made.setAttribute(name, value);
    else made[name] = value;
  }
  return made;
}

const present = (children) => children.flat(Infinity).filter((child) => child || child === 0);

// The focus stays with the control that has the same id afterwards.
export function fill(id, ...children) {
  const parent = byId(id);
  const focused = parent.contains(document.activeElement) && document.activeElement.id;
  parent.replaceChildren(...present(children));
  if (focused) byId(focused)?.focus({ preventScroll: true });
}

// To rebuild a control would lose what is being typed, or a click that has begun.
const builtFrom = new Map();
export function fillIfChanged(id, source, build) {
  const text = JSON.stringify(source);
  if (builtFrom.get(id) !== text) fill(id, build());
  builtFrom.set(id, text);
}

export function show(id, shown) {
  byId(id).hidden = !shown;
}

// Screen readers announce a live region each time that it is written to.
export function say(id, text) {
  if (byId(id).textContent !== (text ?? "")) byId(id).textContent = text ?? "";
  show(id, text);
}

// Says beside each control in `parent` what is wrong with it. `faults` are pairs of an id and a sentence.
export function blame(parent, faults) {
  for (const note of byId(parent).querySelectorAll(".fault")) note.remove();
  for (const control of byId(parent).querySelectorAll("[aria-invalid]")) {
    control.ariaInvalid = null;
    control.removeAttribute("aria-describedby");
  }
  for (const [id, text] of faults) {
    const control = byId(id);
    control.ariaInvalid = true;
    control.setAttribute("aria-describedby", `${id}-fault`);
    control
      .closest(".field, .rule, .sentence")
      .append(element("span", { id: `${id}-fault`, className: "fault" }, text));
    const folded = control.closest("details");
    if (folded) folded.open = true;
  }
}

export const button = (text, onclick, properties = {}) =>
  element("button", { type: "button", onclick, ...properties }, text);

export const items = (texts) => texts.map((text) => element("li", {}, text));

export const facts = (pairs) => pairs.map(([term, text]) => [element("dt", {}, term), element("dd", {}, text)]);

export const field = (title, control, ...more) =>
  element("div", { className: "field" }, element("label", { htmlFor: control.id }, title), control, more);

export function menu(id, options, value, changed, properties = {}) {
  const listed = options.map(([value, text]) => element("option", { value }, text));
  return element("select", { id, value, onchange: (event) => changed(event.target.value), ...properties }, listed);
}

export function input(id, value, changed, properties = {}) {
  const onchange = (event) => changed(event.target.value.trim());
  return element("input", { id, type: "text", autocomplete: "off", ...properties, value: value ?? "", onchange });
}

// Text, since a browser's field for numbers drops what it does not expect, and so reads 1,5 as 15.
export function numberInput(id, value, changed, properties = {}) {
  const oninput = ({ target }) => changed(target.value.trim());
  return input(id, value, () => {}, { inputMode: "decimal", oninput, ...properties });
}

// A checkbox for each name. `changed` gets those that are ticked.
export function chips(id, names, ticked, changed) {
  const onchange = () => changed(names.filter((_, place) => boxes[place].checked));
  const boxes = names.map((name, place) =>
    element("input", { id: `${id}-${place}`, type: "checkbox", checked: ticked.includes(name), onchange }),
  );
  return names.map((name, place) => element("label", { className: "chip" }, boxes[place], name));
}

export const tableParts = (header, rows) => [
  element(
    "thead",
    {},
    element(
      "tr",
      {},
      header.map((title) => element("th", { scope: "col" }, title)),
    ),
  ),
  element(
    "tbody",
    {},
    rows.map(([name, ...cells]) =>
      element(
        "tr",
        {},
        element("th", { scope: "row" }, name),
        cells.map((cell) => element("td", {}, cell)),
      ),
    ),
  ),
];

// Rules that the user adds and removes. `controls(rule, id)` builds one, and edits it in place.
export function rules(id, list, { blank, adding, controls, changed }) {
  const draw = () => {
    const remove = (place) =>
      edit(
        () => list.splice(place, 1),
        () => byId(`${id}-add`),
      );
    const add = () =>
      edit(
        () => list.push(blank()),
        () => byId(id).querySelector(".rule:last-of-type :is(input, select)"),
      );
    const rows = list.map((rule, place) =>
      element(
        "div",
        { className: "rule" },
        controls(rule, `${id}-${place}`),
        button("Remove", () => remove(place)),
      ),
    );
    fill(id, rows, button(adding, add, { id: `${id}-add`, className: "add" }));
  };
  const edit = (change, focused) => {
    change();
    draw();
    focused()?.focus();
    changed();
  };
  draw();
}
