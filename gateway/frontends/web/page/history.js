// Past charges and reductions.

import { byId, html, scroller, setChildren, setText, table } from "./dom.js";
import { clock, dayName, dayOf, instant, lasting, now } from "./time.js";
import { capital, kwh, limitKw, money, savingOf, sentence } from "./words.js";

// The page is for a look back. The rest is in the CSV.
const ROWS_SHOWN = 60;
// One reduction may be many of the operator's signals, and the API gives only so many of those.
const ROWS_SENT = 300;

// A charger's counter may correct a finished charge by up to this much.
const SHORT_KWH = 0.2;

const when = (at) => `${capital(dayName(dayOf(at)))} ${clock(at)}`;

function part(title, file) {
  const rows = scroller(title);
  const link = html("a", { href: `api/v1/history/${file}.csv`, download: true }, "Download CSV", html("span", { class: "unseen" }, ` of ${title.toLowerCase()}`));
  byId("history").append(html("div", { class: "heading" }, html("h3", {}, title), link), rows);
  const more = byId("history").appendChild(html("p", { class: "soft" }));
  return (headings, cells, hasOlder = false) => {
    setChildren(rows, [cells.length ? table(title, headings, cells.slice(-ROWS_SHOWN).reverse()) : html("p", { class: "soft" }, hasOlder ? "None lately." : "None in the last month.")]);
    setText(more, (hasOlder || cells.length > ROWS_SHOWN) && "Older ones are in the CSV.");
  };
}

const showCharges = part("Charges", "charges");
const showReductions = part("Reductions", "limits");
const problem = byId("history").appendChild(html("p", { class: "warning" }));

export const showHistoryProblem = (refusal) => setText(problem, refusal.status > 401 && sentence(refusal.message));

function outcome({ ready_at, deadline, unplugged, delivered_kwh, wanted_kwh }) {
  if (ready_at && (wanted_kwh == null || delivered_kwh < wanted_kwh - SHORT_KWH)) return "Seemed full";
  if (ready_at) return deadline && instant(ready_at) > instant(deadline) ? "Late" : "On time";
  if (!unplugged) return "Plugged in";
  return !deadline ? "No target" : instant(unplugged) < instant(deadline) ? "Left early" : "Missed";
}

// Two lines to a cell, so that the table fits a phone.
const cell = (main, below) => [main, below && html("small", {}, below)];

function costCell(charge, status) {
  if (charge.cost == null) return "–";
  const saving = savingOf(charge);
  return cell(money(charge.cost, status), saving !== 0 && `${money(Math.abs(saving), status)} ${saving > 0 ? "saved" : "extra"}`);
}

export function showHistory({ charges, reductions, limits }, status) {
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
    reductions.filter(({ start }) => instant(start) <= now).map(({ start, end, limit_w }) =>
      [when(start), instant(end) > now ? "In force" : lasting(instant(end) - instant(start)), limitKw(limit_w)]),
    limits.length >= ROWS_SENT);
}
