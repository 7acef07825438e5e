// Fields that follow the gateway until the owner touches them, and buttons that send a command.

import { Refusal, command } from "./api.js";
import { announce, html, newId, setText } from "./dom.js";
import { sentence } from "./words.js";

export const problemLine = () => html("p", { class: "problem", role: "alert", id: newId() });

export class Field {
  edited = false;

  constructor(control, problem) {
    Object.assign(this, { control, problem });
    control.id = newId();
    control.setAttribute("aria-describedby", problem.id);
    control.addEventListener("input", () => {
      this.edited = true;
      if (control.hasAttribute("aria-invalid")) this.clearProblem();
    });
  }

  get value() {
    return this.control.value.trim();
  }

  get isBusy() {
    return this.edited || this.control === document.activeElement;
  }

  labelled(text) {
    return html("div", { class: "field" }, html("label", { for: this.control.id }, text), this.control);
  }

  follow(value, evenInFocus = false) {
    if (!(evenInFocus ? this.edited : this.isBusy) && this.control.value !== value) this.control.value = value;
  }

  refuse(text) {
    setText(this.problem, sentence(text));
    this.control.setAttribute("aria-invalid", "true");
    this.control.focus();
  }

  clearProblem() {
    setText(this.problem, "");
    this.control.removeAttribute("aria-invalid");
  }
}

export const numberInput = (attributes = {}) =>
  html("input", { type: "text", inputmode: "decimal", autocomplete: "off", maxlength: 8, ...attributes });

// Returns it as the API takes it, or throws what is wrong with it.
export function quantity(field, name, unit) {
  if (!/^(\d+([.,]\d*)?|[.,]\d+)$/.test(field.value)) {
    throw new Refusal(400, `enter a number, like ${unit === "%" ? 80 : 20}`, name);
  }
  return `${+field.value.replace(",", ".")} ${unit}`;
}

export function timeOfDay(field, name) {
  if (!field.value) throw new Refusal(400, "enter a time, like 07:00", name);
  return field.value;
}

// Says whether what a form shows is what the gateway has.
export function savedNote() {
  const element = html("span", { class: "saved" });
  function say(isSaved) {
    element.classList.toggle("unsaved", !isSaved);
    setText(element, isSaved ? "Saved" : "Not saved yet");
  }
  return { element, say };
}

// A disabled button would lose the focus, so a second press is ignored instead.
export function oneAtATime(action) {
  let isBusy = false;
  return async (event) => {
    event.preventDefault();
    if (isBusy) return;
    isBusy = true;
    try {
      await action();
    } finally {
      isBusy = false;
    }
  };
}

// One button whose job changes, so that it keeps the focus when "Run now" turns into "Undo".
export function commandButton(name, problem, onDone = () => {}) {
  let job;
  const label = html("span");
  const press = oneAtATime(async () => {
    const { word, done } = job;
    setText(problem, "");
    try {
      await command(word, name);
      announce(`${name}: ${done}`);
      onDone();
    } catch (refusal) {
      setText(problem, sentence(refusal.message));
    }
  });
  const element = html("button", { type: "button", onclick: press }, label, html("span", { class: "unseen" }, ` (${name})`));
  function offer(text, word, done) {
    job = { word, done };
    setText(label, text);
  }
  return { element, offer };
}
