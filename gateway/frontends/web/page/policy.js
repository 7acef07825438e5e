// How a charger uses the time that the deadline leaves.

import { command } from "./api.js";
import { html, newId, setShown, setText } from "./dom.js";
import { problemLine } from "./forms.js";
import { sentence } from "./words.js";

const POLICIES = {
  threshold: ["Efficient", "At the current that wastes least, or more if the deadline needs it."],
  fastest: ["Fastest", "Flat out from the start."],
  cheapest: ["Cheapest", "In the cheapest hours that keep the guarantee."],
  solar: ["Solar", "From spare sunshine, and from the grid if the deadline requires."],
};

export function policyChoice(name) {
  const group = newId();
  const hint = html("p", { class: "soft", id: newId() });
  const problem = problemLine();
  let car;
  // Arrow keys make several choices in a row, which must arrive in order.
  let queue = Promise.resolve();
  let waiting = 0;

  function choose({ target }) {
    waiting++;
    setText(problem, "");
    queue = queue
      .then(() => command("policy", name, { policy: target.value }))
      .catch((refusal) => setText(problem, sentence(refusal.message)))
      .then(() => --waiting || update(car));
  }

  const inputs = Object.keys(POLICIES).map((value) => html("input", { type: "radio", name: group, value, onchange: choose }));

  function update(latest) {
    car = latest;
    for (const input of inputs) {
      setShown(input.parentElement, car.policies.includes(input.value));
      if (!waiting) input.checked = input.value === car.policy;
    }
    setText(hint, POLICIES[car.policy]?.[1]);
  }

  const element = html("fieldset", { "aria-describedby": hint.id },
    html("legend", {}, "How to charge"),
    html("div", { class: "segments" }, inputs.map((input) => html("label", {}, input, POLICIES[input.value][0]))),
    hint, problem);
  return { element, update };
}
