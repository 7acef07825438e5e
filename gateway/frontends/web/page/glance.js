// The three answers at the top, and whatever else is wrong.

import { announce, byId, html, setChildren, svg } from "./dom.js";
import { instant, now, spoken } from "./time.js";
import { HELD, limitKw, reasonOf, sentence, stateOf, verdictOf } from "./words.js";

const ICONS = {
  car: "M3 16v-3.5l2.5-1L8 7.5h7l3 4 3 1V16h-1.5M15.5 16h-7M4.5 16H3M5.5 11.5H18M6.5 14a2 2 0 1 0 0 4 2 2 0 0 0 0-4zM17.5 14a2 2 0 1 0 0 4 2 2 0 0 0 0-4z",
  grid: "M13.5 3 5.5 13.5H11L10.5 21l8-10.5H13z",
  loads: "M6 3.5h12a1 1 0 0 1 1 1v15a1 1 0 0 1-1 1H6a1 1 0 0 1-1-1v-15a1 1 0 0 1 1-1zM8 6.5h2M12 10a3.5 3.5 0 1 0 0 7 3.5 3.5 0 0 0 0-7z",
};

function announced(limits, from) {
  const next = limits.find((limit) => instant(limit.start) >= from);
  return next ? `${limitKw(next.limit_w)} is announced from ${spoken(next.start)}.` : "";
}

function operatorAnswer({ limited, limit_w, limit_until, contact, operator }, limits) {
  if (limited) {
    const title = `Limited to ${limitKw(limit_w)}`;
    if (!limit_until) return { tone: "warn", title, detail: sentence(`while ${contact ?? "its contact asks for it"}`) };
    // Steps that join up are one limit.
    const end = limits.reduce((until, one) => (one.limit_w === limit_w && instant(one.start) === until ? instant(one.end) : until), instant(limit_until));
    return { tone: "warn", title, detail: `Until ${spoken(end)}. ${announced(limits, end)}`.trim() };
  }
  const next = announced(limits, now);
  if (operator && !operator.connected) return { tone: "warn", title: "No known limit", detail: `The operator cannot be reached. ${next}`.trim() };
  // It may still be asking an appliance or a heater to wait.
  return { tone: "good", title: "No limit", detail: next || "Your power is not capped." };
}

function loadsAnswer(loads) {
  // Appliances first: somebody is waiting for those.
  const held = loads.filter(([, load]) => HELD.includes(load.state)).sort(([, a], [, b]) => a.kind.localeCompare(b.kind));
  if (held.length) {
    const [[name, load], ...others] = held;
    const also = others.length ? ` Also waiting: ${others.map(([other]) => other).join(", ")}.` : "";
    return { tone: "warn", title: `${name} is ${stateOf(load).label.toLowerCase()}`, detail: reasonOf(load) + also };
  }
  const running = loads.filter(([, load]) => load.state === "running").map(([name]) => name);
  const isBlind = loads.some(([, load]) => load.state === "offline");
  const detail = running.length ? `Running: ${running.join(", ")}.` : isBlind ? "Of those that can be seen." : "Nothing is held back.";
  return { tone: isBlind ? "calm" : "good", title: "Nothing is waiting", detail };
}

function notices(status) {
  const { operator, meter, prices, clock_problem, journal_problem, limit_warning, faults, contract, loads } = status;
  const offline = Object.entries(loads).filter(([, load]) => load.state === "offline");
  return [
    ...offline.map(([name, load]) => [`${name} is offline.`, reasonOf(load)]),
    contract.broken && ["The operator has broken the contract.", "Its limits are obeyed all the same."],
    operator?.problem && !operator.connected && ["The operator cannot be reached.", `Known limits still hold. ${sentence(operator.problem)}`],
    clock_problem && ["The gateway's clock may be wrong.", `${sentence(clock_problem)} Limits are obeyed, but the times on this page may be off.`],
    limit_warning && ["The operator's clock and the gateway's disagree.", sentence(limit_warning)],
    ...faults.map(({ part, problem }) => [`A part of the gateway has failed: ${part}.`, `It is tried again. ${sentence(problem)}`]),
    meter?.problem && ["The grid meter is offline.", sentence(meter.problem)],
    prices?.problem && ["There is a problem with the prices.", sentence(prices.problem)],
    journal_problem && ["The gateway cannot save its records.", sentence(journal_problem)],
  ].filter(Boolean);
}

const tile = ({ icon, subject, tone, title, detail }) =>
  html("li", { "data-tone": tone },
    svg("svg", { viewBox: "0 0 24 24", "aria-hidden": "true" }, svg("path", { d: ICONS[icon] })),
    html("div", {}, html("p", { class: "subject" }, subject), html("p", { class: "answer" }, title), html("p", { class: "soft" }, detail)));

// A screen reader hears when an answer changes its kind, not when a number moves.
let told;
function tell(news) {
  const fresh = told ? [...news].filter(([key]) => !told.has(key)) : [];
  told = news;
  if (fresh.length) announce(fresh.map(([, text]) => text).join(" "));
}

export function showGlance(status, cars, others, limits) {
  const answers = [
    ...cars.map(([name, car]) => ({ icon: "car", subject: name, ...verdictOf(car, status) })),
    { icon: "grid", subject: "Grid operator", ...operatorAnswer(status, limits) },
    others.length > 0 && { icon: "loads", subject: "Appliances and heating", ...loadsAnswer(others) },
  ].filter(Boolean);
  const wrong = notices(status);
  const isEmpty = !cars.length && !others.length;
  setChildren(byId("glance"), answers.map(tile));
  setChildren(byId("notices"), [
    ...wrong.map(([what, why]) => html("li", { "data-tone": "bad" }, html("strong", {}, what), " ", why)),
    isEmpty && html("li", { "data-tone": "calm" }, html("strong", {}, "Nothing is connected yet."), " Add chargers, appliances and heaters under “loads” in the gateway's configuration."),
  ]);
  tell(new Map([
    ...answers.filter(({ icon }) => icon !== "loads").map(({ icon, subject, tone, title }) => [`${icon} ${tone} ${subject}`, `${subject}: ${title}.`]),
    ...others.filter(([, load]) => load.state === "waiting").map(([name]) => [`waiting ${name}`, `${name} is waiting.`]),
    ...wrong.map(([what]) => [what, what]),
  ]));
}
