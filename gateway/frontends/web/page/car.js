// One charger's card.

import { facts, html, newId, progressBar, setChildren, setShown, setText } from "./dom.js";
import { commandButton, problemLine } from "./forms.js";
import { policyChoice } from "./policy.js";
import { targetForm } from "./target.js";
import { instant, now, spoken, spokenUp } from "./time.js";
import { weekForm } from "./week.js";
import { STANDBY_W, kw, kwh, money, planOf, reasonOf, rounded, savingOf, sentence, shortfall, stateOf } from "./words.js";

function planFacts(car) {
  const expected = car.outlook !== "ready" && planOf(car)?.ready_at;
  return [
    expected && ["Expected", spokenUp(expected)],
    car.outlook === "guaranteed" && ["Worst case", spokenUp(car.guaranteed_by)],
    car.outlook === "at_risk" && ["Worst case", shortfall(car)],
    car.outlook === "ready" && ["Ready at", spoken(car.ready_at)],
    car.outlook && car.deadline && ["Deadline", spoken(car.deadline)],
  ];
}

function costInWords(car, status) {
  const plan = planOf(car);
  const amount = plan?.cost ?? car.cost;
  if (amount == null) return [];
  const saving = savingOf(plan ?? {});
  const against = saving ? `, ${money(Math.abs(saving), status)} ${saving > 0 ? "less" : "more"} than charging at once` : "";
  return [html("strong", {}, money(amount, status)), html("span", {}, ` ${plan?.cost == null ? "so far" : "for this charge"}${against}`)];
}

function nextStart(car) {
  const begins = planOf(car)?.runs.find((run) => run.power_w > 0 && instant(run.end) > now)?.start;
  if (!begins || car.state === "charging" || car.reason_code === "rests_until" || instant(begins) <= now) return "";
  return ` ${car.policy === "solar" && car.state === "waiting" ? "Without sun, charging" : "Charging"} is planned from ${spoken(begins)}.`;
}

export function carCard(name) {
  const title = html("h2", { id: newId() }, name);
  const [pill, got, wanted] = [html("span", { class: "pill" }), html("strong"), html("span")];
  const [reason, warning] = [html("p", { class: "soft" }), html("p", { class: "warning" })];
  const bar = progressBar(`Progress of ${name}`);
  const amount = html("p", { class: "amount" }, got, " ", wanted);
  const [times, cost] = [html("dl", { class: "facts" }), html("p", { class: "cost" })];
  const plan = html("div", { class: "plan" }, times, cost);
  const problem = problemLine();
  const hurry = commandButton(name, problem);
  const [target, policy, week] = [targetForm(name, hurry.element), policyChoice(name), weekForm(name)];

  function update(car, status) {
    const { label, tone } = stateOf(car);
    const hasCar = car.delivered_kwh != null;
    pill.dataset.tone = car.state === "waiting" ? "calm" : tone;
    setText(pill, car.power_w >= STANDBY_W ? `${label} · ${kw(car.power_w)}` : label);
    setText(got, hasCar && rounded(car.delivered_kwh));
    const battery = car.level == null ? "" : ` · battery at ${Math.round(100 * car.level)}%`;
    setText(wanted, car.wanted_kwh == null ? "kWh so far" : `of ${kwh(car.wanted_kwh)}${battery}`);
    setShown(amount, hasCar);
    setShown(bar.element, hasCar && car.wanted_kwh != null);
    bar.update(car.wanted_kwh ? car.delivered_kwh / car.wanted_kwh : 1, amount.textContent);
    setText(reason, car.state === "no_car" ? "A target set now is for the next car that is plugged in." : reasonOf(car) + nextStart(car));
    setText(warning, sentence(car.warning));
    setChildren(times, facts(planFacts(car)));
    setChildren(cost, costInWords(car, status));
    setShown(plan, Boolean(plan.textContent));
    if (car.run_now) hurry.offer("Back to the plan", "resume", "back to the plan");
    else hurry.offer("Charge now", "run-now", "charging as fast as the limits allow");
    setShown(hurry.element, hasCar && car.state !== "done");
    for (const form of [target, policy, week]) form.update(car, status);
  }

  const element = html("section", { class: "card car", "aria-labelledby": title.id, tabindex: -1 },
    html("div", { class: "heading" }, title, pill),
    amount, bar.element, reason, warning, plan, target.element, problem, policy.element, week.element);
  return { element, update };
}
