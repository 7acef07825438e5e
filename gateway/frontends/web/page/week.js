// The target that each plug-in starts with, by weekday.

import { Refusal, command } from "./api.js";
import { announce, html, setText } from "./dom.js";
import { Field, numberInput, oneAtATime, problemLine, quantity, savedNote, timeOfDay } from "./forms.js";
import { WEEKDAYS } from "./time.js";
import { rounded, sentence } from "./words.js";

function dayRow(weekday) {
  const key = weekday.slice(0, 3).toLowerCase();
  const problem = problemLine();
  const energy = new Field(numberInput({ "aria-label": `${weekday}, kWh`, placeholder: "No trip" }), problem);
  const by = new Field(html("input", { type: "time", "aria-label": `${weekday}, ready by` }), problem);
  let usual;

  function update(week, evenInFocus) {
    usual = week[key];
    energy.follow(usual ? rounded(usual.energy_kwh, 2) : "", evenInFocus);
    by.follow(usual?.by ?? "07:00", evenInFocus);
  }

  function wishes() {
    if (!energy.value && by.edited && !energy.edited) throw new Refusal(400, "enter how many kWh this day needs", "energy");
    if (!energy.value) return { days: key, energy: "none" };
    // The time alone leaves a target that was given as a level as it is.
    const amount = energy.edited || !usual ? { energy: quantity(energy, "energy", "kWh") } : {};
    return { days: key, ...amount, by: timeOfDay(by, "by") };
  }

  function forget() {
    for (const field of [energy, by]) {
      field.edited = false;
      field.clearProblem();
    }
  }

  const label = html("span", { "aria-hidden": "true" }, weekday.slice(0, 3));
  const element = html("div", { class: "day" }, label, energy.control, by.control, problem);
  return { element, update, wishes, forget, fields: { energy, by } };
}

export function weekForm(name) {
  const rows = WEEKDAYS.map(dayRow);
  const problem = problemLine();
  const saved = savedNote();
  const follow = (car, evenInFocus) => rows.forEach((row) => row.update(car.usual, evenInFocus));

  // Stops at the first refusal. The days after it keep what was typed.
  async function send(changes) {
    setText(problem, "");
    for (const [changed, wishes] of changes) {
      try {
        const latest = await command("usual", name, wishes());
        for (const row of changed) row.forget();
        follow(latest, true);
      } catch (refusal) {
        const field = changed[0].fields[refusal.field];
        return field ? field.refuse(refusal.message) : setText(problem, sentence(refusal.message));
      }
    }
    saved.say(!rows.some(isEdited));
    announce(`Saved the usual week of ${name}`);
  }

  const isEdited = (row) => row.fields.energy.edited || row.fields.by.edited;
  const save = oneAtATime(() => send(rows.filter(isEdited).map((row) => [[row], row.wishes])));
  const reset = oneAtATime(() => send([[rows, () => ({ energy: "default" })]]));
  const element = html("details", {},
    html("summary", {}, "Usual week"),
    html("form", { novalidate: true, "aria-label": `Usual week of ${name}`, onsubmit: save, oninput: () => saved.say(false) },
      html("p", { class: "soft" }, "The target from the next plug-in on, by the day on which the car leaves."),
      html("div", { class: "day soft", "aria-hidden": "true" }, ["", "kWh", "Ready by"].map((text) => html("span", {}, text))),
      rows.map((row) => row.element),
      html("div", { class: "buttons" },
        html("button", { class: "primary" }, "Save week"), html("button", { type: "button", onclick: reset }, "Reset"), saved.element),
      problem));
  return { element, update: (car) => follow(car, false) };
}
