// Numbers, states and verdicts in plain words.

import { instant, lasting, now, spoken, spokenUp } from "./time.js";

// Less than this is not worth a mention.
export const STANDBY_W = 10;

export const rounded = (value, digits = 1) => String(+value.toFixed(digits));
export const kw = (watts) => (watts > 0 && watts < 100 ? `${Math.round(watts)} W` : `${rounded(watts / 1000)} kW`);
export const limitKw = (watts) => `${rounded(watts / 1000, 2)} kW`;
export const kwh = (energy) => `${rounded(energy)} kWh`;
export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);
export const sentence = (text) => text && capital(text).replace(/[^.?!]$/, "$&.");
export const counted = (count, one, many) => `${count} ${count === 1 ? one : many}`;

// Between amounts as they are shown, so that the cents add up.
export const savingOf = ({ cost, at_once_cost }) => (cost == null || at_once_cost == null ? 0 : +at_once_cost.toFixed(2) - +cost.toFixed(2));

export function money(amount, status, digits = 2) {
  const currency = status.prices?.currency;
  const style = /^[A-Z]{3}$/.test(currency) ? { style: "currency", currency } : {};
  const format = new Intl.NumberFormat("en-GB", { ...style, minimumFractionDigits: 2, maximumFractionDigits: digits });
  return format.format(+amount.toFixed(digits) || 0);
}

const STATES = {
  offline: ["Offline", "bad"],
  fault: ["Fault", "bad"],
  no_car: ["No car", "calm"],
  charging: ["Charging", "good"],
  paused: ["Paused", "warn"],
  queued: ["Queued", "warn"],
  waiting: ["Waiting", "warn"],
  waking: ["Waking the car", "warn"],
  not_drawing: ["Not drawing", "warn"],
  done: ["Done", "good"],
  on: ["On", "good"],
  shed: ["Held off", "warn"],
  curtailed: ["Held off", "warn"],
  idle: ["Idle", "calm"],
  asking: ["Asking", "warn"],
  running: ["Running", "good"],
};

export const HELD = ["waiting", "asking", "shed", "curtailed"];

export function stateOf(load) {
  const [label, tone] = STATES[load.state] ?? [capital(load.state.replaceAll("_", " ")), "calm"];
  return { label, tone };
}

const PLAINER = new Map([
  ["the operator's demand response signal", "the operator asks heaters to take turns for now"],
  ["queued for the operator's release", "it is in the operator's queue, and starts when its turn comes"],
  ["the operator asks it to wait", "the operator asks it to wait until the grid has room"],
  ["at the lowest efficient current that is on time in the worst case", "as efficiently as the deadline allows"],
  ["there is room for it", "nothing holds it back"],
  ["keeping the minimum pause", "it was off a moment ago, and rests briefly before it starts again"],
  ["keeping the minimum run", "it has only just started, and runs briefly before it stops again"],
  ["flat out, by the policy 'fastest'", "flat out, as “Fastest” is chosen"],
]);

export function reasonOf(load) {
  // A charger's reason ends with its outlook, which has a place of its own.
  const reason = load.outlook_text ? load.reason.replace(`; ${load.outlook_text}`, "") : load.reason;
  const plain = PLAINER.get(reason) ?? reason;
  return sentence(plain.replace("the owner said", "you said").replace("the owner has", "you have").replace("as 'threshold'", "it charges as “Efficient”"));
}

const missing = (car) => kwh(Math.max(1, Math.ceil(car.short_kwh * 10 - 1e-6)) / 10);
export const shortfall = (car) => `${missing(car)} short`;

// The gateway's plan assumes that the car takes what it is offered.
export const planOf = (load) => (["offline", "fault", "waking", "not_drawing"].includes(load.state) ? null : load.plan);

// Will the car be ready?
export function verdictOf(car, status) {
  const said = (tone, title, detail) => ({ tone, title, detail });
  const due = car.deadline && spoken(car.deadline);
  switch (car.outlook) {
    case "ready":
      return said("good", "Ready", `Charged since ${spoken(car.ready_at)}${car.late_s ? `, ${lasting(car.late_s * 1000)} late` : ""}.`);
    case "guaranteed":
      return said("good", `Guaranteed by ${spokenUp(car.guaranteed_by)}`, `On time for ${due}, even at worst.`);
    case "at_risk": {
      const expected = planOf(car)?.ready_at;
      // The gateway gives two causes in one breath; the contract's state tells them apart.
      const cause = /worst case: (.*)$/.exec(car.outlook_text)?.[1]
        .replace(/^(.*broken the contract), or (.*)$/, status.contract.broken ? "$1" : "$2");
      const isLikely = !cause && expected && instant(expected) <= instant(car.deadline);
      const course = expected ? `${isLikely ? "With no more limits it is ready at" : "Even with no more limits it takes until"} ${spokenUp(expected)}.` : "";
      return said(isLikely ? "warn" : "bad", `At risk: ${shortfall(car)}`, `In the worst case, at ${due}. ${sentence(cause) ?? course}`.trim());
    }
    case "late":
      return said("bad", `Late by ${lasting(car.late_s * 1000)}`, `${missing(car)} to go.`);
  }
  if (car.state === "offline" || car.state === "fault") {
    return said("bad", car.state === "fault" ? "The charger has a fault" : "The charger is offline", "The gateway cannot tell whether a car will be ready.");
  }
  if (car.state === "no_car") {
    const isSet = car.deadline && instant(car.deadline) > now;
    return said("calm", "No car is plugged in", isSet ? `The next one gets ${kwh(car.wanted_kwh)} by ${due}.` : "");
  }
  if (!car.deadline) return said("calm", "No target is set", "Set one to see when the car will be ready.");
  const expected = planOf(car)?.ready_at;
  if (expected && instant(expected) > instant(car.deadline)) return said("bad", `Expected by ${spokenUp(expected)}`, `That is too late for ${due}.`);
  const why = status.clock_problem ? "While the clock may be wrong" : "Without a contract";
  return said("calm", expected ? `Expected by ${spokenUp(expected)}` : `Due at ${due}`, `${why} there is no guarantee.`);
}
