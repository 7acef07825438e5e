// The chart's card: the plot, its legend, and the same in words and as a table.

import { byId, html, scroller, setChildren, setText, table } from "./dom.js";
import { LEFT, colourOf, fullHours, plot } from "./plot.js";
import { meanOf, seriesOf, valueAt } from "./series.js";
import { HOUR, clock, dayOf, now, spoken, spokenUp, weekdayOf } from "./time.js";
import { STANDBY_W, kw, kwh, limitKw, money, planOf, shortfall } from "./words.js";

let shown, pointedAt;
const picture = html("div", { class: "plot", role: "img", onpointermove: point, onpointerdown: point, onpointerleave: leave });
const readout = html("p", { class: "readout", "aria-hidden": "true" });
const legend = html("ul", { class: "legend", "aria-label": "Legend" });
const story = html("p", { class: "soft" });
const rows = scroller("The chart as a table");
const details = html("details", { ontoggle: showTable }, html("summary", {}, "As a table"), rows);
byId("chart").append(picture, readout, legend, story, details);

let width = 0;
new ResizeObserver(() => {
  if (shown && picture.clientWidth !== width) requestAnimationFrame(() => showChart(shown.chart, shown.status));
}).observe(picture);

function point(event) {
  if (!shown) return;
  const { start, end } = shown.series;
  const share = (event.clientX - picture.getBoundingClientRect().left - LEFT) / (width - LEFT);
  pointedAt = start + Math.max(0, Math.min(1, share)) * (end - start);
  showReadout();
}

function leave(event) {
  // A finger leaves as soon as it is lifted, before there was time to read.
  if (event.pointerType === "touch" || !shown) return;
  pointedAt = undefined;
  showReadout();
}

function showReadout() {
  const { series, status } = shown;
  const at = pointedAt ?? now;
  const [limit, price] = [valueAt(series.limits, at), valueAt(series.prices, at)];
  const gridW = status.meter?.power_w;
  const powerOf = ({ name, past, plan }) => (at === now ? status.loads[name].power_w : valueAt(at < now ? past : plan, at));
  const powers = series.loads.filter((load) => powerOf(load) >= STANDBY_W).map((load) => `${load.name} ${kw(powerOf(load))}`);
  setText(readout, [
    at === now ? "Now" : spoken(at),
    ...(powers.length ? powers : [at > now ? "nothing planned" : "nothing drawn"]),
    at === now && gridW != null && `the house ${gridW < 0 ? "exports" : "takes"} ${kw(Math.abs(gridW))}`,
    limit != null && `limit ${limitKw(limit)}`,
    price != null && `${money(price, status, 3)} a kWh`,
  ].filter(Boolean).join(" · "));
}

function showTable() {
  if (!details.open || !shown) return;
  const { series: { start, end, loads, limits, prices }, status } = shown;
  const row = (from) => {
    const to = from + HOUR;
    const lowest = Math.min(...limits.filter((one) => one.start < to && one.end > from).map((one) => one.value));
    const powers = loads.map((load) => {
      const [past, plan] = [meanOf(load.past, from, to), meanOf(load.plan, from, to)];
      const seen = past.covered + (load.plan.length ? Math.max(0, to - Math.max(from, now)) : 0);
      return seen ? kw((past.mean * past.covered + plan.mean * plan.covered) / seen) : "–";
    });
    const price = meanOf(prices, from, to).mean;
    return [
      `${weekdayOf(dayOf(from))} ${clock(from)}${from > now ? " (plan)" : ""}`, ...powers,
      lowest < Infinity ? limitKw(lowest) : "None", ...(prices.length ? [price == null ? "–" : money(price, status, 3)] : []),
    ];
  };
  const headings = ["Hour from", ...loads.map((load) => load.name), "Limit", ...(prices.length ? ["Price a kWh"] : [])];
  setChildren(rows, [table("Mean power in each hour", headings, fullHours(start - HOUR + 1, end).map(row))]);
}

function worstCaseInWords({ name, car }) {
  const worst = car.guaranteed_by ? `ready by ${spokenUp(car.guaranteed_by)}` : `${shortfall(car)} at ${spoken(car.deadline)}`;
  const expected = planOf(car)?.ready_at ? `ready at ${spokenUp(car.plan.ready_at)} if no more limits come; ` : "";
  return `${name}: ${expected}${worst} in the worst case.`;
}

function inWords({ start, loads, limits }) {
  const drawn = loads.map(({ name, past }) => `${name} ${kwh(past.reduce((sum, span) => sum + span.value * (span.end - span.start), 0) / HOUR / 1000)}`);
  const lowest = limits.length ? `The lowest limit is ${limitKw(Math.min(...limits.map((limit) => limit.value)))}.` : "There are no limits.";
  return `Chart of power over time. Drawn since ${spoken(start)}: ${drawn.join(", ") || "nothing"}. ${lowest} A table follows.`;
}

export function showChart(chart, status) {
  const series = seriesOf(chart, status);
  shown = { chart, status, series };
  width = picture.clientWidth;
  if (width > LEFT) setChildren(picture, [plot(series, status, width)]);
  picture.setAttribute("aria-label", inWords(series));
  const key = (kind, words) => html("li", {}, html("span", { class: `key ${kind}` }), words);
  const planned = series.loads.findIndex((load) => load.plan.length);
  setChildren(legend, [
    ...series.loads.map((load, index) => key(colourOf(index), load.name)),
    planned >= 0 && key(`planned ${colourOf(planned)}`, "Plan"),
    series.worstCases.length > 0 && key(series.worstCases.every((worst) => worst.isShort) ? "worst short" : "worst", "Worst case"),
    series.limits.length > 0 && key("limit", "Limit"),
    series.prices.length > 0 && key("price", "Price a kWh"),
  ]);
  setText(story, series.worstCases.map(worstCaseInWords).join(" "));
  showReadout();
  showTable();
}
