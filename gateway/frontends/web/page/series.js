// What the chart shows, as spans of time: {start, end, value}.

import { DAY, HOUR, instant, now } from "./time.js";
import { planOf } from "./words.js";

const LEAST_SHOWN = 2 * HOUR;
const MOST_AHEAD = 3 * DAY;
const MOST_LANES = 4;

const spansOf = (rows, key) => rows.map((row) => ({ start: instant(row.start), end: instant(row.end), value: row[key] }));

export const valueAt = (spans, at) => spans.find((span) => span.start <= at && at < span.end)?.value;

// From when the car is expected to be ready, to when it would be if the operator did its worst.
function worstCase(name, car) {
  if (!["guaranteed", "at_risk"].includes(car.outlook)) return null;
  const end = instant(car.guaranteed_by ?? car.deadline);
  return { name, car, end, start: Math.min(end, instant(planOf(car)?.ready_at ?? end)), isShort: car.outlook === "at_risk" };
}

// Each takes a lane of the chart. Of many cars, those at risk are shown, and then those that are due first.
function mostPressing(worstCases) {
  if (worstCases.length <= MOST_LANES) return worstCases;
  return [...worstCases].sort((a, b) => b.isShort - a.isShort || a.end - b.end).slice(0, MOST_LANES);
}

export function seriesOf(chart, status) {
  const [first, step] = [instant(chart.start), chart.step_s * 1000];
  const loads = Object.entries(status.loads).map(([name, load]) => {
    const means = Object.hasOwn(chart.powers_w, name) ? chart.powers_w[name] : [];
    const past = means
      .map((value, index) => ({ start: first + index * step, end: index === means.length - 1 ? now : first + (index + 1) * step, value }))
      .filter((span) => span.value != null && span.start < now);
    const plan = spansOf(planOf(load)?.runs ?? [], "power_w").filter((span) => span.end > now);
    return { name, past, plan: plan.map((span) => ({ ...span, start: Math.max(now, span.start) })) };
  });
  const limits = spansOf(chart.limits, "limit_w");
  const cars = Object.entries(status.loads).filter(([, load]) => load.outlook && load.outlook !== "ready" && load.deadline);
  const deadlines = cars.map(([, car]) => instant(car.deadline));

  // A new gateway has no last day yet, and that is not drawn as an empty one.
  const known = [...loads.map((load) => load.past[0]?.start ?? now), ...limits.map((limit) => limit.start)];
  const start = Math.max(now - DAY, Math.min(now - LEAST_SHOWN, ...known));
  const ahead = [...deadlines, ...loads.map((load) => load.plan.at(-1)?.end ?? now), ...limits.map((limit) => Math.min(limit.end, now + DAY))];
  // With nothing planned, the prices ahead still help to choose a time.
  const least = now + (chart.prices.length && !deadlines.length ? DAY / 2 : LEAST_SHOWN);
  const last = Math.min(now + MOST_AHEAD, Math.max(least, ...ahead));
  const end = last + (last - start) / 30;
  const shown = (spans) => spans
    .filter((span) => span.end > start && span.start < end)
    .map((span) => ({ ...span, start: Math.max(start, span.start), end: Math.min(end, span.end) }));
  return {
    start,
    end,
    loads: loads.map(({ name, past, plan }) => ({ name, past: shown(past), plan: shown(plan) })),
    limits: shown(limits),
    prices: shown(spansOf(chart.prices, "price")),
    deadlines: deadlines.filter((at) => start < at && at < end),
    worstCases: mostPressing(cars.map(([name, car]) => worstCase(name, car)).filter(Boolean)),
  };
}

// Each layer on top of those before it, as {start, end, low, high}.
export function stacked(layers) {
  const edges = [...new Set(layers.flat().flatMap((span) => [span.start, span.end]))].sort((a, b) => a - b);
  const heights = edges.map(() => 0);
  return layers.map((spans) => {
    let next = 0;
    return edges.slice(0, -1).map((start, index) => {
      while (spans[next]?.end <= start) next++;
      const low = heights[index];
      heights[index] += spans[next]?.start <= start ? Math.max(0, spans[next].value) : 0;
      return { start, end: edges[index + 1], low, high: heights[index] };
    });
  });
}

// Over the part of the time that is covered; null if none is.
export function meanOf(spans, start, end) {
  let [covered, sum] = [0, 0];
  for (const span of spans) {
    const overlap = Math.max(0, Math.min(end, span.end) - Math.max(start, span.start));
    covered += overlap;
    sum += overlap * span.value;
  }
  return { covered, mean: covered ? sum / covered : null };
}
