// Keeps the page up to date. It asks each second: a stream would take one of the browser's six connections for each tab.

import { afterCommand, call } from "./api.js";
import { carCard } from "./car.js";
import { showChart } from "./chart.js";
import { showBreaches, showContract } from "./contract.js";
import { byId, setText, viewsIn } from "./dom.js";
import { showGlance } from "./glance.js";
import { showHistory, showHistoryProblem } from "./history.js";
import { loadRow } from "./loads.js";
import { offerLogOut, onLoginChange, showLogin } from "./login.js";
import { MINUTE, clock, dayOf, followClock, foreignZone, now, weekdayOf } from "./time.js";
import { sentence } from "./words.js";

const EVERY_MS = 1000;

const showCars = viewsIn(byId("cars"), carCard);
const showLoads = viewsIn(byId("loads").querySelector("ul"), loadRow);
let status, chart;

// Asks again when the key changes or the answer has grown old, and never while it is still asking.
function follower(path, oldAfterMs, show, fail = () => {}) {
  let [lastKey, askedAt, isAsking] = [null, -Infinity, false];
  return async (key) => {
    if (isAsking || (key === lastKey && performance.now() < askedAt + oldAfterMs)) return;
    [lastKey, askedAt, isAsking] = [key, performance.now(), true];
    await call(path).then(show, (refusal) => {
      lastKey = refusal.status ? key : null;
      fail(refusal);
    }).finally(() => (isAsking = false));
  };
}

const followChart = follower("chart", 10e3, (latest) => showChart((chart = latest), status));
const followHistory = follower("history", 30e3, (latest) => {
  showHistory(latest, status);
  showBreaches(latest.breaches);
}, showHistoryProblem);

// The gateway shares the chart for a second, and writes the journal just after it acts: so each is asked twice.
let recentNews = [];
function newsKey(cars) {
  const news = [status.limit_w, status.limit_until, status.contract.breaches, cars.map(([, car]) => [car.delivered_kwh == null, car.ready_at])];
  recentNews = [JSON.stringify(news), ...recentNews].slice(0, 3);
  return `${recentNews[0]} ${recentNews.at(-1)}`;
}

function show() {
  followClock(status);
  if (byId("house").hidden) offerLogOut().catch(() => {});
  byId("house").hidden = false;
  const loads = Object.entries(status.loads);
  const cars = loads.filter(([, load]) => load.kind === "charger");
  const others = loads.filter(([, load]) => load.kind !== "charger");
  setText(byId("clock"), `${weekdayOf(dayOf(now))} ${clock(now)}`);
  setText(byId("zone"), foreignZone());
  showGlance(status, cars, others, chart?.limits ?? []);
  showCars(cars, status);
  showLoads(others, status);
  byId("loads").hidden = !others.length;
  showContract(status);
  if (chart) showChart(chart, status);
  // By the gateway's clock, which in the demo is a fast one.
  const news = `${newsKey(cars)} ${Math.floor(now / (5 * MINUTE))}`;
  followChart(news);
  followHistory(news);
}

function showRefusal(refusal) {
  const needsLogin = refusal?.status === 401;
  const isLost = Boolean(refusal) && !needsLogin;
  if (!isLost) showLogin(needsLogin);
  if (needsLogin) {
    byId("house").hidden = true;
    for (const id of ["clock", "zone"]) setText(byId(id), "");
  }
  document.body.classList.toggle("lost", isLost);
  const cause = refusal?.status ? ` ${sentence(refusal.message)}` : "";
  const age = byId("house").hidden ? "" : ` What you see is from ${weekdayOf(dayOf(now))} ${clock(now)}.`;
  setText(byId("lost"), isLost && `No connection to the gateway.${cause}${age} Trying again…`);
}

let [asked, answered] = [0, 0];
async function refresh() {
  const number = ++asked;
  const [latest, refusal] = await call("status").then((answer) => [answer], (error) => [null, error]);
  // An answer from before a command must not undo what a later one shows.
  if (number < answered) return;
  answered = number;
  showRefusal(refusal);
  if (latest) {
    status = latest;
    show();
  }
}

async function keepFresh() {
  try {
    if (!document.hidden) await refresh();
  } finally {
    setTimeout(keepFresh, EVERY_MS);
  }
}

afterCommand.refresh = refresh;
onLoginChange(refresh);
document.addEventListener("visibilitychange", () => document.hidden || refresh());
keepFresh();
