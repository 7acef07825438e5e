// One appliance's or heater's row.

import { html, setShown, setText } from "./dom.js";
import { commandButton, problemLine } from "./forms.js";
import { clock, dayAfter, dayOf, now, spoken } from "./time.js";
import { HELD, STANDBY_W, kw, reasonOf, rounded, sentence, stateOf, wasToldToRun } from "./words.js";

const isNextMidnight = (at) => clock(at) === "00:00" && dayOf(at) === dayAfter(dayOf(now));

function remarks(load) {
  const until = load.opted_out_until && (isNextMidnight(load.opted_out_until) ? "midnight" : spoken(load.opted_out_until));
  // To the gateway an appliance runs from the moment at which it may, and a heater that has opted out was told to run.
  const wasTold = wasToldToRun(load);
  const isAppliance = load.kind === "appliance" && load.state !== "offline";
  return [
    wasTold && !isAppliance ? "Nothing holds it back." : reasonOf(load),
    isAppliance && load.power_w == null && "It has not reported its power.",
    isAppliance && wasTold && load.state === "running" && !(load.power_w >= STANDBY_W) && "If it has not begun, start it at the machine.",
    load.state === "waiting" && load.since && `Since ${spoken(load.since)}.`,
    load.temperature_c != null && `It is at ${rounded(load.temperature_c)} °C.`,
    until && `Opted out until ${until}; limits still hold.`,
  ].filter(Boolean).join(" ");
}

export function loadRow(name) {
  const pill = html("span", { class: "pill" });
  const [reason, warning, problem] = [html("p", { class: "soft" }), html("p", { class: "warning" }), problemLine()];
  const heard = html("p", { class: "saved" });
  let state;
  // Under a limit the press changes nothing yet, and must not seem lost.
  const run = commandButton(name, problem, () => setText(heard, HELD.includes(state) && "It runs as soon as there is room for it."));
  const optOut = commandButton(name, problem);

  function update(load, status) {
    if (load.state !== state) setText(heard, "");
    state = load.state;
    run.element.classList.toggle("primary", state === "waiting" && !status.limited);
    const { label, tone } = stateOf(load);
    pill.dataset.tone = tone;
    setText(pill, load.measured && load.power_w >= STANDBY_W ? `${label} · ${kw(load.power_w)}` : label);
    setText(reason, remarks(load));
    setText(warning, sentence(load.warning));
    run.offer("Run now", "run-now", "it runs as soon as the limits allow");
    setShown(run.element, load.state !== "running" && !(load.kind === "heater" && load.opted_out_until));
    if (load.opted_out_until) optOut.offer("Opt back in", "resume", "opted back in");
    else optOut.offer("Opt out today", "opt-out", "opted out until midnight");
  }

  const element = html("li", { tabindex: -1 },
    html("div", {}, html("div", { class: "heading" }, html("h3", {}, name), pill), reason, warning, heard, problem),
    html("div", { class: "buttons" }, run.element, optOut.element));
  return { element, update };
}
