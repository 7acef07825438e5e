// Past charges and reductions.

import { byId, html, scroller, setChildren, setText, table } from "./dom.js";
import { clock, dayName, dayOf, instant, lasting, now } from "./time.js";
import { capital, kwh, limitKw, money, savingOf, sentence } from "./words.js";

// The page is for a look back. The rest is in the CSV.
const ROWS_SHOWN = 60;

const when = (at) => `${capital(dayName(dayOf(at)))} ${clock(at)}`;

function part(title, file) {
  const rows = scroller(title);
  const link = html("a", { href: `api/v1/history/${file}.csv`, download: true }, "Download CSV", html("span", { class: "unseen" }, ` of ${title.toLowerCase()}`));
  byId("history").append(html("div", { class: "heading" }, html("h3", {}, title), link), rows);
  const more = byId("history").appendChild(html("p", { class: "soft" }));
  return (headings, cells) => {
    setChildren(rows, [cells.length ? table(title, headings, cells.slice(-ROWS_SHOWN).reverse()) : html("p", { class: "soft" }, "None in the last month.")]);
    setText(more, cells.length > ROWS_SHOWN && `These are the newest ${ROWS_SHOWN}. The CSV has them all.`);
  };
}

const showCharges = part("Charges", "charges");
const showReductions = part("Reductions", "limits");
const problem = byId("history").appendChild(html("p", { class: "warning" }));

export const showHistoryProblem = (refusal) => setText(problem, refusal.status > 401 && sentence(refusal.message));

function outcome({ ready_at, deadline, unplugged }) {
  if (ready_at) return deadline && instant(ready_at) > instant(deadline) ? "Late" : "On time";
  if (!unplugged) return "Plugged in";
  return !deadline ? "No target" : instant(unplugged) < instant(deadline) ? "Left early" : "Missed";
}

// The journal has each signal. Where two overlap the later holds, and steps that join up are one reduction.
function reductions(signals, maxW) {
  const spans = signals.map((one) => ({ ...one, issued: instant(one.issued), start: instant(one.start), end: instant(one.end) }));
  const edges = [...new Set(spans.flatMap((one) => [one.start, one.end]))].sort((a, b) => a - b);
  spans.sort((a, b) => b.issued - a.issued);
  const found = [];
  for (const [index, start] of edges.slice(0, -1).entries()) {
    const holding = spans.filter((one) => one.start <= start && start < one.end);
    const limit = Math.min(...[true, false].map((wired) => holding.find((one) => (one.source === "contact") === wired)?.limit_w ?? Infinity));
    if (limit >= maxW) continue;
    const [last, end] = [found.at(-1), edges[index + 1]];
    if (last?.end === start && last.limit === limit) last.end = end;
    else found.push({ start, end, limit });
  }
  return found.filter((one) => one.start <= now);
}

// Two lines to a cell, so that the table fits a phone.
const cell = (main, below) => [main, below && html("small", {}, below)];

function costCell(charge, status) {
  if (charge.cost == null) return "–";
  const saving = savingOf(charge);
  return cell(money(charge.cost, status), saving !== 0 && `${money(Math.abs(saving), status)} ${saving > 0 ? "saved" : "extra"}`);
}

export function showHistory({ charges, limits, max_power_w }, status) {
  setText(problem, "");
  const hasCosts = charges.some((charge) => charge.cost != null);
  const hasSeveral = new Set(charges.map((charge) => charge.load)).size > 1;
  showCharges(
    ["Plugged in", "Energy", ...(hasCosts ? ["Cost"] : [])],
    charges.map((charge) => [
      cell(when(charge.plugged_in), hasSeveral && charge.load),
      cell(kwh(charge.delivered_kwh), outcome(charge)),
      ...(hasCosts ? [costCell(charge, status)] : []),
    ]));
  showReductions(
    ["From", "Lasted", "Limit"],
    reductions(limits, max_power_w ?? Infinity).map(({ start, end, limit }) =>
      [when(start), end > now ? "In force" : lasting(end - start), limitKw(limit)]));
}
