// The form for one charge's target and deadline.

import { Refusal, command } from "./api.js";
import { announce, html, setShown, setText } from "./dom.js";
import { Field, numberInput, oneAtATime, problemLine, quantity, savedNote, timeOfDay } from "./forms.js";
import { DAY, clock, dayAfter, dayName, dayOf, instant, momentOf, nextDayWith, now, weekdayOf } from "./time.js";
import { capital, problemOf, rounded, sentence, verdictOf } from "./words.js";

const DAYS_OFFERED = 8;

// The target in force; failing that the next usual one, as a suggestion.
function standingTarget(car) {
  if (car.deadline && (car.state !== "no_car" || instant(car.deadline) > now)) {
    return { isSet: true, energy: car.wanted_kwh, day: dayOf(car.deadline), time: clock(car.deadline) };
  }
  for (let ahead = 0; ahead < DAYS_OFFERED; ahead++) {
    const day = dayAfter(dayOf(now), ahead);
    const usual = car.usual[weekdayOf(day).toLowerCase()];
    if (usual && day >= nextDayWith(usual.by)) return { energy: usual.energy_kwh, day, time: usual.by };
  }
  return { energy: null, day: nextDayWith("07:00"), time: "07:00" };
}

export function targetForm(name, extraButton) {
  let car, status, standing;
  const [amountProblem, deadlineProblem, otherProblem] = [problemLine(), problemLine(), problemLine()];
  const energy = new Field(numberInput({ placeholder: "How much?" }), amountProblem);
  const unit = new Field(html("select", { "aria-label": "Unit" }, ["kWh", "%"].map((one) => html("option", {}, one))), amountProblem);
  const level = new Field(numberInput(), amountProblem);
  const time = new Field(html("input", { type: "time" }), deadlineProblem);
  const day = new Field(html("select"), deadlineProblem);
  const fields = [energy, unit, level, time, day];
  const [energyBox, levelBox] = [energy.labelled("Target"), level.labelled("Battery now (%)")];
  const saved = savedNote();

  function offerDays(chosen) {
    const days = [...new Set([...Array.from({ length: DAYS_OFFERED }, (_, ahead) => dayAfter(dayOf(now), ahead)), chosen])].sort();
    const options = days.map((one) => html("option", { value: one }, capital(dayName(one))));
    if (options.map((one) => one.text + one.value).join() !== [...day.control.options].map((one) => one.text + one.value).join()) {
      day.control.replaceChildren(...options);
    }
    if (day.value !== chosen) day.control.value = chosen;
  }

  const isAmountEdited = () => energy.edited || unit.edited || level.edited;
  // More for a car that was ready for its last trip is for the next one, and not late.
  const isNextTrip = () => car.outlook === "ready" && instant(car.deadline) <= now && isAmountEdited();

  // A new time means its next occurrence, unless the day was chosen or the trip is days away.
  function shownDay() {
    if (day.isBusy && day.value) return day.value;
    const isSoon = !standing.isSet || instant(car.deadline) < now + DAY;
    return (time.edited || isNextTrip()) && time.value && isSoon ? nextDayWith(time.value) : standing.day;
  }

  function update(latest = car, latestStatus = status, evenInFocus = false) {
    [car, status] = [latest, latestStatus];
    standing = standingTarget(car);
    const hasLevel = car.level != null && standing.isSet;
    if (!energy.edited) unit.follow(hasLevel ? "%" : "kWh", evenInFocus);
    const inPercent = unit.value === "%";
    const goal = hasLevel && 100 * (car.level + (car.wanted_kwh - (car.delivered_kwh ?? 0)) / car.battery_kwh);
    const amount = inPercent ? goal : standing.energy;
    energy.follow(typeof amount === "number" ? rounded(amount, inPercent ? 0 : 2) : "", evenInFocus);
    level.follow(hasLevel ? rounded(100 * car.level, 0) : "", evenInFocus);
    time.follow(standing.time, evenInFocus);
    offerDays(evenInFocus ? standing.day : shownDay());
    setText(energyBox.firstChild, car.battery_kwh ? "Target" : "Target (kWh)");
    setShown(unitBox, car.battery_kwh);
    setShown(levelBox, inPercent);
  }

  // Only what was changed is sent, so that the rest stays exact.
  function wishes() {
    const words = {};
    if (!standing.isSet || isAmountEdited()) {
      words.energy = quantity(energy, "energy", unit.value);
      if (unit.value === "%" && (level.edited || car.level == null || !standing.isSet)) words.level = quantity(level, "level", "%");
    }
    if (!standing.isSet || time.edited || day.edited || isNextTrip()) {
      const deadline = momentOf(day.value, timeOfDay(time, "by"));
      if (deadline <= now) throw new Refusal(400, "that time has passed: choose a later one", "by");
      words.by = new Date(deadline).toISOString();
    }
    return words;
  }

  const save = oneAtATime(async () => {
    for (const field of fields) field.clearProblem();
    setText(otherProblem, "");
    try {
      const sent = fields.map((field) => field.value);
      const latest = await command("charge", name, wishes());
      // What was typed while the answer was on its way is a new edit.
      fields.forEach((field, index) => (field.edited &&= field.value !== sent[index]));
      update(latest, status, true);
      saved.say(!fields.some((field) => field.edited));
      announce(`Saved. ${name}: ${verdictOf(latest, status).title}`);
    } catch (refusal) {
      const field = { energy, level, battery: level, by: time }[refusal.field];
      if (field) field.refuse(problemOf(refusal));
      else setText(otherProblem, sentence(refusal.message));
    }
  });

  function onInput() {
    saved.say(false);
    update();
  }

  const unitBox = html("div", { class: "field unit" }, unit.control);
  const element = html("form", { class: "target", novalidate: true, "aria-label": `Target for ${name}`, onsubmit: save, oninput: onInput },
    html("div", { class: "fields" }, energyBox, unitBox, levelBox), amountProblem,
    html("div", { class: "fields" }, time.labelled("Ready by"), day.labelled("Day")), deadlineProblem,
    html("div", { class: "buttons" }, html("button", { class: "primary" }, "Set target"), extraButton, saved.element), otherProblem);
  return { element, update };
}
