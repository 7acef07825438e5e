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
  if (load.seems_full && !["offline", "fault"].includes(load.state)) return { label: "Seems full", tone: "calm" };
  const [label, tone] = STATES[load.state] ?? [capital(load.state.replaceAll("_", " ")), "calm"];
  return { label, tone };
}

// The page's own wording, by reason code. A code that is not listed is shown in the gateway's words.
const REASONS = {
  run_now: () => "you said to run now",
  opted_out: () => "you have opted out for today",
  rests_until: ({ until }) => `it was off a moment ago, and rests until ${spoken(until)}`,
  charge_now: () => "flat out, as you said to run now",
  car_released: ({ why }) => `flat out, as one block: ${say(why)}`,
  sits_out: ({ why }) => `it sits demand response out: ${say(why)}`,
  fallback_no_meter: () => "there is no grid meter, so it charges as “Efficient”",
  fallback_no_prices: () => "prices are missing or stale, so it charges as “Efficient”",
};

// Plainer wording, for a reason that is the whole explanation.
const REASONS_ALONE = {
  heater_curtailed: "the operator asks heaters to take turns for now",
  queued: "it is in the operator's queue, and starts when its turn comes",
  told_to_wait: "the operator asks it to wait until the grid has room",
  threshold_current: "as efficiently as the deadline allows",
  has_room: "nothing holds it back",
  minimum_run: "it has only just started, and runs briefly before it stops again",
  policy_fastest: "flat out, as “Fastest” is chosen",
};

const say = ({ code, text, params }) => REASONS[code]?.(params) ?? text;

// Why the load does what it does. A charger's reason may follow a fallback, a warning about its set-point, or both.
export function reasonOf({ explanation }) {
  const reason = explanation.at(-1);
  const before = explanation.slice(0, -1).map((part) => `${say(part)}${part.code === "ignores_set_point" ? ";" : ":"} `);
  return sentence(before.length ? before.join("") + say(reason) : REASONS_ALONE[reason.code] ?? say(reason));
}

// Whether the owner's "Run now" is the reason, or the reason behind it.
export const wasToldToRun = ({ explanation }) => explanation.some(({ code, params }) => code === "run_now" || params.why?.code === "run_now");

// The gateway quotes the value that it refuses. Beside the field that holds that value, "that" reads better.
const REFUSALS = {
  percent_out_of_range: ({ level }) => `that must be from the starting level, ${rounded(100 * level, 0)}%, to 100%`,
  energy_too_large: ({ max_kwh }) => `that is more than any car takes: at most ${max_kwh} kWh`,
  energy_does_not_fit: ({ level }) => `that does not fit into the battery from ${rounded(100 * level, 0)}%`,
  deadline_out_of_range: ({ max_days }) => `that must be in the future, and at most ${max_days} days ahead`,
};

export const problemOf = ({ code, params, message }) => REFUSALS[code]?.(params) ?? message;

const missing = (car) => kwh(Math.max(1, Math.ceil(car.short_kwh * 10 - 1e-6)) / 10);
export const shortfall = (car) => `${missing(car)} short`;

// The gateway's plan assumes that the car takes what it is offered.
export const planOf = (load) => (["offline", "fault", "waking", "not_drawing"].includes(load.state) ? null : load.plan);

// A car that is at risk for one of these still charges as its plan says.
const SHARING_CAUSES = ["other_cars_take_the_rest", "new_car", "new_target", "less_room"];

// Will the car be ready?
export function verdictOf(car, status) {
  const said = (tone, title, detail) => ({ tone, title, detail });
  const due = car.deadline && spoken(car.deadline);
  switch (car.outlook) {
    case "ready":
      return said("good", "Ready", `Charged since ${spoken(car.ready_at)}${car.late_s ? `, ${lasting(car.late_s * 1000)} late` : ""}.`);
    case "guaranteed": {
      const moved = car.outlook_cause ? ` That is later than before: ${say(car.outlook_cause)}.` : "";
      return said("good", `Guaranteed by ${spokenUp(car.guaranteed_by)}`, `On time for ${due}, even at worst.${moved}`);
    }
    case "at_risk": {
      const expected = planOf(car)?.ready_at;
      const cause = car.outlook_cause ? say(car.outlook_cause) : undefined;
      const isPlanValid = !cause || SHARING_CAUSES.includes(car.outlook_cause.code);
      const isLikely = isPlanValid && expected && instant(expected) <= instant(car.deadline);
      const course = expected ? `${isLikely ? "With no more limits it is ready at" : "Even with no more limits it takes until"} ${spokenUp(expected)}.` : "";
      return said(isLikely ? "warn" : "bad", `At risk: ${shortfall(car)}`, [`In the worst case, at ${due}.`, sentence(cause), isPlanValid && course].filter(Boolean).join(" "));
    }
    case "late":
      return said("bad", `Late by ${lasting(car.late_s * 1000)}`, `${missing(car)} to go.`);
  }
  if (car.state === "offline" || car.state === "fault") {
    return said("bad", car.state === "fault" ? "The charger has a fault" : "The charger is offline", "The gateway cannot tell whether a car will be ready.");
  }
  if (car.seems_full) return said("calm", "The car seems full", `It stopped by itself after ${kwh(car.delivered_kwh)}, and may charge again when it likes.`);
  if (car.state === "no_car") {
    const isSet = car.deadline && instant(car.deadline) > now;
    return said("calm", "No car is plugged in", isSet ? `The next one gets ${kwh(car.wanted_kwh)} by ${due}.` : "");
  }
  if (!car.deadline) return said("calm", "No target is set", "Set one to see when the car will be ready.");
  if (car.outlook_cause?.code === "being_planned") return said("calm", `Due at ${due}`, "The plan for all cars is being made.");
  const expected = planOf(car)?.ready_at;
  if (expected && instant(expected) > instant(car.deadline)) return said("bad", `Expected by ${spokenUp(expected)}`, `That is too late for ${due}.`);
  const why = status.clock_problem ? "While the clock may be wrong" : "Limits may come at any time, and without a contract";
  return said("calm", expected ? `Expected by ${spokenUp(expected)}` : `Due at ${due}`, `${why} there is no guarantee.`);
}
