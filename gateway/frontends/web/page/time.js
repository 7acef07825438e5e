// The home's time: its zone and the gateway's clock. No time is ever shown in the browser's own.

export const MINUTE = 60e3;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;
export const WEEKDAYS = ["Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"];
const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");

export let now = 0;
let zone, zoneFormat, offsetNow;
const offsets = new Map();

export const instant = (at) => (typeof at === "string" ? Date.parse(at) : at);

export function followClock(status) {
  now = instant(status.at);
  offsetNow = instant(`${status.at.slice(0, 19)}Z`) - now;
  if (zone !== status.timezone) learnZone(status.timezone);
  // The browser's rules for the zone are out of date.
  if (zoneFormat && offsetAt(now) !== offsetNow) zoneFormat = null;
}

function learnZone(name) {
  zone = name;
  offsets.clear();
  const fields = ["year", "month", "day", "hour", "minute", "second"].map((field) => [field, "numeric"]);
  try {
    zoneFormat = new Intl.DateTimeFormat("en-US", { timeZone: zone, hourCycle: "h23", ...Object.fromEntries(fields) });
  } catch {
    zoneFormat = null; // A zone that is newer than the browser: today's offset has to serve.
  }
}

// The home's zone in words, for a browser that is in another.
export function foreignZone() {
  const isSame = Math.round(offsetNow / MINUTE) === -new Date(now).getTimezoneOffset();
  return isSame ? "" : `${zone.split("/").at(-1).replaceAll("_", " ")} time`;
}

// Asking the browser is slow, and an offset changes only on a quarter of an hour.
function offsetAt(at) {
  const quarter = at - (at % (15 * MINUTE));
  if (!offsets.has(quarter)) {
    if (offsets.size > 5000) offsets.clear();
    const part = Object.fromEntries(zoneFormat.formatToParts(quarter).map(({ type, value }) => [type, +value]));
    offsets.set(quarter, Date.UTC(part.year, part.month - 1, part.day, part.hour, part.minute, part.second) - quarter);
  }
  return offsets.get(quarter);
}

// A Date whose UTC fields read as the clock on the home's wall.
export const wall = (at) => new Date(instant(at) + (zoneFormat ? offsetAt(instant(at)) : offsetNow));

export const clock = (at) => wall(at).toISOString().slice(11, 16);

// Days are written as 2030-01-31.
export const dayOf = (at) => wall(at).toISOString().slice(0, 10);
export const dayAfter = (day, days = 1) => new Date(Date.parse(day) + days * DAY).toISOString().slice(0, 10);
export const weekdayOf = (day) => WEEKDAYS[(new Date(day).getUTCDay() + 6) % 7].slice(0, 3);

// As the gateway reads a time of day: an hour that repeats means its next pass; one that is skipped, the earlier reading.
export function momentOf(day, time) {
  const face = Date.parse(`${day}T${time}Z`);
  const readings = [face - DAY, face + DAY].map((at) => face - (wall(at) - at)).sort((a, b) => a - b);
  const passes = readings.filter((at) => +wall(at) === face);
  return passes.find((at) => at > now) ?? passes[0] ?? readings[0];
}

export const nextDayWith = (time) => dayAfter(dayOf(now), momentOf(dayOf(now), time) > now ? 0 : 1);

export function dayName(day) {
  const near = { "-1": "yesterday", 0: "today", 1: "tomorrow" }[(Date.parse(day) - Date.parse(dayOf(now))) / DAY];
  return near ?? `${weekdayOf(day)} ${+day.slice(8)} ${MONTHS[day.slice(5, 7) - 1]}`;
}

// As people say it: with the day only where the time alone could mislead.
export function spoken(at) {
  const isNear = dayOf(at) === dayOf(now) || (instant(at) > now && instant(at) - now < 18 * HOUR);
  return isNear ? clock(at) : `${clock(at)} ${dayName(dayOf(at))}`;
}

// A promise is never rounded to earlier than it is.
export const spokenUp = (at) => spoken(Math.ceil(instant(at) / MINUTE) * MINUTE);

export function lasting(milliseconds) {
  if (milliseconds < MINUTE) return `${Math.round(milliseconds / 1000)} s`;
  const minutes = Math.round(milliseconds / MINUTE);
  return [minutes >= 60 && `${Math.floor(minutes / 60)} h`, minutes % 60 && `${minutes % 60} min`].filter(Boolean).join(" ");
}
