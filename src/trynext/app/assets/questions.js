// Step 1: what the guess asks, and what it says of the table as a whole.

import { columnsWith } from "./choices.js";
import { byId, element, fillIfChanged, say, show } from "./dom.js";
import { answer, giveAnswer, presentGuess } from "./guess.js";
import { draft, state } from "./state.js";

const capitalized = (text) => text[0].toUpperCase() + text.slice(1);

export function drawQuestions(answered) {
  const { questions, choices } = state.preview.guess;
  const texts = [...choices.map(({ answers }) => answers.join(", and ")), "something else, which I will set below"];
  const option = (text, at) => {
    const place = at < choices.length ? at : -1;
    const onchange = () => {
      giveAnswer(place);
      answered();
    };
    const button = element("input", { id: `answer-${at}`, type: "radio", name: "answer", value: place, onchange });
    return element("label", { className: "tick" }, button, capitalized(text));
  };
  show("undecided", questions.length);
  byId("questions").textContent = questions.join(" ");
  fillIfChanged("answers", texts, () => questions.length > 0 && texts.map(option));
  const given = answer();
  for (const button of byId("answers").querySelectorAll("input")) button.checked = button.value === String(given);
  byId("undecided").classList.toggle("open", given === null);
  drawRemarks();
}

function drawRemarks() {
  const { choices, remarks: shared } = state.preview.guess;
  const { remarks, reasons } = presentGuess();
  const lead = "This is a guess from the names and the cells, so check it.";
  const keyless = reasons.filter(({ part, columns }) => part === "subject" && !columns.length);
  const onRows = columnsWith("subject").length ? [] : keyless.map(({ why }) => `${capitalized(why)}.`);
  say("remarks", choices.length ? [lead, ...onRows, ...remarks].join(" ") : null);
  byId("no-guess").textContent = choices.length ? "" : shared.join(" ");
  const whys = (wanted) => reasons.filter(({ part }) => part === wanted).map(({ why }) => why);
  const onScale = [
    whys("scale").length && `Guessed: ${whys("scale").join("; ")}.`,
    ...(draft.table.repeats ? whys("repeats") : []).map((why) => `Repeated results: ${why}.`),
  ];
  say("scale-remarks", onScale.filter(Boolean).join(" "));
}
