// How much of its budget the operator has used, and its breaches.

import { byId, html, progressBar, setChildren, setShown, setText } from "./dom.js";
import { instant, lasting, now, spoken } from "./time.js";
import { counted, kwh, limitKw, rounded } from "./words.js";

const BREACHES_SHOWN = 3;
// A limit is a breach from its arrival, which may be before it takes effect.
const BREACHES = {
  below_minimum: ["was below the agreed minimum", "will be below the agreed minimum"],
  over_budget: ["went over the budget", "will go over the budget"],
};

const [used, budget] = [html("strong"), html("span")];
const amount = html("p", { class: "amount" }, used, " ", budget);
const bar = progressBar("The operator's budget");
const meaning = html("p", { class: "soft" });
const verdict = html("span", { class: "pill" });
const list = html("ul", { class: "breaches" });
byId("contract").append(amount, bar.element, meaning, html("p", {}, verdict), list);

export function showContract({ contract }) {
  const exists = contract.budget_kwh != null;
  for (const part of [amount, bar.element, verdict.parentElement]) setShown(part, exists);
  if (!exists) return setText(meaning, "No contract is configured. Limits are obeyed, but nothing bounds them, so no charge can be guaranteed.");
  setText(used, rounded(contract.used_kwh));
  setText(budget, `of ${kwh(contract.budget_kwh)} used`);
  bar.update(contract.budget_kwh ? contract.used_kwh / contract.budget_kwh : 0, amount.textContent);
  setText(meaning, `The operator's budget: how much energy it may hold back in any ${lasting(contract.window_s * 1000)}.`);
  verdict.dataset.tone = contract.breaches ? "bad" : "good";
  setText(verdict, contract.breaches ? `${counted(contract.breaches, "breach", "breaches")} on record` : "No breaches");
}

export function showBreaches(breaches) {
  setChildren(list, breaches.slice(-BREACHES_SHOWN).reverse().map(({ at, kind, limit_w }) =>
    html("li", {}, `At ${spoken(at)}, a limit of ${limitKw(limit_w)} ${BREACHES[kind]?.[+(instant(at) > now)] ?? "breaks the contract"}.`)));
}
