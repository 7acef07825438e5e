// Drawing the chart, at the size at which it is shown, so that its text stays legible.

import { svg } from "./dom.js";
import { stacked } from "./series.js";
import { HOUR, MINUTE, clock, dayOf, now, wall, weekdayOf } from "./time.js";
import { money, rounded } from "./words.js";

export const LEFT = 44;
export const colourOf = (index) => `load-${index % 6}`;
const [LANE, PRICE_HEIGHT, GAP, AXIS] = [20, 40, 20, 22];

const text = (x, y, anchor, words, kind = "") => svg("text", { x, y, "text-anchor": anchor, class: kind }, words);
const line = (x1, y1, x2, y2, kind) => svg("line", { x1, y1, x2, y2, class: kind });
const path = (d, kind) => d && svg("path", { d, class: kind });

function powerTicks(highestW) {
  const step = [1, 2, 5].flatMap((digit) => [100, 1e3, 1e4, 1e5].map((scale) => digit * scale))
    .sort((a, b) => a - b).find((one) => highestW / one <= 6) ?? highestW;
  return Array.from({ length: Math.ceil(highestW / step) + 1 }, (_, index) => index * step);
}

// By the wall clock, which may change within the chart, and may be off UTC by a quarter of an hour.
export function fullHours(start, end) {
  const first = Math.ceil(start / MINUTE) * MINUTE;
  const hours = [];
  for (let at = first + ((60 - wall(first).getUTCMinutes()) % 60) * MINUTE; at < end; at += HOUR) hours.push(at);
  return hours;
}

function timeAxis({ start, end }, x, y, width) {
  const every = [1, 2, 3, 6, 12].find((hours) => x(start + hours * HOUR) - x(start) >= 48) ?? 24;
  return fullHours(start, end)
    .filter((at) => wall(at).getUTCHours() % every === 0 && x(at) < width - 16)
    .flatMap((at) => [
      line(x(at), y, x(at), y + 4, "rule"),
      clock(at) === "00:00" ? text(x(at), y + 17, "middle", weekdayOf(dayOf(at)), "strong") : text(x(at), y + 17, "middle", clock(at)),
    ]);
}

// One shape for each stretch with power, so that no outline runs along the axis between them.
function area(steps, x, y) {
  const stretches = [];
  for (const step of steps.filter((one) => one.high > one.low)) {
    if (stretches.at(-1)?.at(-1).end === step.start) stretches.at(-1).push(step);
    else stretches.push([step]);
  }
  return stretches.map((stretch) => {
    const top = stretch.map((step) => `V${y(step.high)}H${x(step.end)}`);
    const bottom = stretch.map((step) => `V${y(step.low)}H${x(step.start)}`).reverse();
    return `M${x(stretch[0].start)} ${y(stretch[0].low)}${top.join("")}${bottom.join("")}Z`;
  }).join("");
}

// Broken where the spans have a gap.
const stairs = (spans, x, y) =>
  spans.map((span, index) => `${spans[index - 1]?.end === span.start ? "V" : `M${x(span.start)} `}${y(span.value)}H${x(span.end)}`).join("");

function priceStrip(prices, status, x, top) {
  const values = prices.map((span) => span.value);
  const [low, high] = [Math.min(...values), Math.max(...values)];
  const y = (price) => top + 4 + (high > low ? (high - price) / (high - low) : 0.5) * (PRICE_HEIGHT - 14);
  const base = top + PRICE_HEIGHT;
  return [
    path(prices.map((span) => `M${x(span.start)} ${base}V${y(span.value)}H${x(span.end)}V${base}Z`).join(""), "price-fill"),
    path(stairs(prices, x, y), "price"),
    ...[...new Set([low, high])].map((price) => text(LEFT - 6, y(price) + 4, "end", money(price, status).replace(/^[A-Z]{2,3}\s?/, ""))),
  ];
}

function worstCaseMark({ start, end, isShort }, x, y, last) {
  if (start > last) return null;
  const right = x(Math.min(end, last));
  const left = Math.min(x(start), right - 6);
  const hasRoom = right - left > 74;
  return svg("g", { class: isShort ? "worst short" : "worst" },
    svg("rect", { x: left, y, width: right - left, height: 14, rx: 4 }),
    hasRoom && text((left + right) / 2, y + 11, "middle", isShort ? "At risk" : "Worst case"));
}

export function plot(series, status, width) {
  const { start, end, loads, limits, prices, deadlines, worstCases } = series;
  const [past, plan] = [stacked(loads.map((load) => load.past)), stacked(loads.map((load) => load.plan))];
  const tops = [...(past.at(-1) ?? []), ...(plan.at(-1) ?? [])].map((step) => step.high);
  const ticks = powerTicks(Math.max(1000, ...tops, ...limits.map((limit) => limit.value)));
  const top = 22 + LANE * worstCases.length;
  const base = top + (width < 480 ? 150 : 190);
  const bottom = base + (prices.length ? GAP + PRICE_HEIGHT : 0);
  const x = (at) => +(LEFT + ((at - start) / (end - start)) * (width - LEFT)).toFixed(1);
  const y = (watts) => +(base - (watts / ticks.at(-1)) * (base - top)).toFixed(1);
  const labelled = (at, words) => text(Math.min(x(at), width - 3.4 * words.length), 11, "middle", words, "strong");
  const soonest = Math.min(...deadlines);

  return svg("svg", { viewBox: `0 0 ${width} ${bottom + AXIS}`, "aria-hidden": "true" },
    path(limits.map((limit) => `M${x(limit.start)} ${top}H${x(limit.end)}V${y(limit.value)}H${x(limit.start)}Z`).join(""), "limit-fill"),
    ticks.flatMap((watts, index) => [
      line(LEFT, y(watts), width, y(watts), "rule"),
      text(LEFT - 6, y(watts) + 4, "end", rounded(watts / 1000) + (index === ticks.length - 1 ? " kW" : "")),
    ]),
    past.map((steps, index) => path(area(steps, x, y), `drawn ${colourOf(index)}`)),
    plan.map((steps, index) => path(area(steps, x, y), `planned ${colourOf(index)}`)),
    path(stairs(limits, x, y), "limit"),
    prices.length > 0 && priceStrip(prices, status, x, base + GAP),
    deadlines.map((at) => line(x(at), 16, x(at), bottom, "deadline")),
    deadlines.length > 0 && Math.abs(Math.min(x(soonest), width - 27) - x(now)) > 44 && labelled(soonest, "Deadline"),
    worstCases.map((worst, index) => worstCaseMark(worst, x, 20 + LANE * index, end)),
    line(x(now), 16, x(now), bottom, "now"),
    labelled(now, "Now"),
    timeAxis(series, x, bottom, width));
}
