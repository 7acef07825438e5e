// One charger's card.

import { facts, html, newId, progressBar, setChildren, setShown, setText } from "./dom.js";
import { commandButton, problemLine } from "./forms.js";
import { policyChoice } from "./policy.js";
import { targetForm } from "./target.js";
import { instant, now, spoken, spokenUp } from "./time.js";
import { weekForm } from "./week.js";
import { STANDBY_W, kw, kwh, money, reasonOf, rounded, sentence, stateOf, verdictOf } from "./words.js";

function planFacts(car, status) {
  const plan = car.plan ?? {};
  const isUnderWay = car.outlook && car.outlook !== "ready" && car.deadline;
  const cost = plan.cost ?? car.cost;
  return [
    isUnderWay && plan.ready_at && ["Expected", spokenUp(plan.ready_at)],
    car.outlook === "guaranteed" && ["Worst case", spokenUp(car.guaranteed_by)],
    car.outlook === "at_risk" && ["Worst case", verdictOf(car).title.replace("At risk: ", "")],
    car.outlook === "ready" && ["Ready at", spoken(car.ready_at)],
    car.outlook && car.deadline && ["Deadline", spoken(car.deadline)],
    cost != null && [plan.cost == null ? "Cost so far" : "Cost", money(cost, status)],
    plan.at_once_cost != null && ["If at once", money(plan.at_once_cost, status)],
    plan.saving != null && [plan.saving < -0.005 ? "Extra cost" : "Saving", money(Math.abs(plan.saving), status)],
  ];
}

function nextStart(car) {
  const begins = car.plan?.runs.find((run) => run.power_w > 0 && instant(run.end) > now)?.start;
  return begins && car.state !== "charging" && instant(begins) > now ? ` Charging is planned from ${spoken(begins)}.` : "";
}

export function carCard(name) {
  const title = html("h2", { id: newId() }, name);
  const [pill, got, wanted] = [html("span", { class: "pill" }), html("strong"), html("span")];
  const [reason, warning] = [html("p", { class: "soft" }), html("p", { class: "warning" })];
  const bar = progressBar(`Progress of ${name}`);
  const amount = html("p", { class: "amount" }, got, " ", wanted);
  const plan = html("dl", { class: "facts" });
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
    setText(reason, reasonOf(car) + nextStart(car));
    setText(warning, sentence(car.warning));
    setChildren(plan, facts(planFacts(car, status)));
    if (car.run_now) hurry.offer("Back to the plan", "resume", "back to the plan");
    else hurry.offer("Charge now", "run-now", "charging as fast as the limits allow");
    setShown(hurry.element, hasCar && car.state !== "done");
    for (const form of [target, policy, week]) form.update(car);
  }

  const element = html("section", { class: "card car", "aria-labelledby": title.id, tabindex: -1 },
    html("div", { class: "heading" }, title, pill),
    amount, bar.element, reason, warning, plan, target.element, problem, policy.element, week.element);
  return { element, update };
}
