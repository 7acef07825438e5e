"""A grid operator with all four programs, who now and then breaks the contract, behind a poor network."""

import json
from datetime import UTC, datetime, time, timedelta

from testkit.year.plan import VOLTS
from testkit.year.world import DAY, HOUR, MINUTE

LIMITS = "dso/v1/homes/home/limit"
_ADMISSION, _CELL = "dso/v1/homes/home/admission", "dso/v1/cells/cell"
_DDLS_STEP_S, _RELEASE_S = 900, 1800


def _iso(at):
    return datetime.fromtimestamp(at, UTC).isoformat()


class Operator:
    def __init__(self, world, plan, broker, rng, counts):
        self._world, self._plan, self._broker, self._rng, self._counts = world, plan, broker, rng, counts
        # (start, end, W withheld) of its recent and planned limits, and (start, end) of those that break
        # the contract.
        self._cuts, self.unlawful, self._admits_at = [], [], {}
        self.is_lossy, self.pdr_until = False, 0.0
        # (issued, start, end, W) of the limits that it has sent.
        self._standing = []
        broker.listeners[f"{_ADMISSION}/request"] = lambda _, payload: self._carry(self._answer, payload)
        codebook = {"id": "c", "step_s": _DDLS_STEP_S, "codes": [[700] * 6, [11000] * 8]}
        broker.publish(f"{_CELL}/ddls/codebook", json.dumps(codebook), retain=True)
        if any(one.program == "ddls" for one in (*plan.chargers, *plan.plugs)):
            self._release()

    @property
    def is_unheard(self):
        """Its broker is there, and nobody listens for limits."""
        is_heard = any(LIMITS in client.topics for client in self._broker.clients)
        return self._plan.has_operator and self._broker.up and not is_heard

    def plan_day(self, day):
        if not self._plan.has_operator:
            return
        rng, plan, now = self._rng, self._plan, self._world.now
        self._cuts = [cut for cut in self._cuts if cut[1] > now - 2 * DAY]
        self.unlawful = [span for span in self.unlawful if span[1] > now]
        evening = datetime.combine(day, time(17), plan.zone).timestamp()
        morning = datetime.combine(day + timedelta(1), time(7), plan.zone).timestamp()
        # Just under a car's lowest current costs the most charging for the least budget.
        spiteful_w = max(plan.min_w, 6 * VOLTS * plan.chargers[0].car_phases - 20)
        match rng.choice(["evening", "evening", "dawn", "dawn", "scattered", "choppy", "breach"]):
            case "evening":
                self.cut(evening + rng.uniform(0, 3) * HOUR, rng.uniform(1, 3) * HOUR, plan.min_w)
            case "dawn":
                limit_w = rng.choice([plan.min_w, spiteful_w])
                lasts_s = plan.reduction_s * (plan.max_w - plan.min_w) / (plan.max_w - limit_w)
                self.cut(morning - lasts_s - rng.uniform(0, 20) * MINUTE, lasts_s, limit_w)
            case "scattered":
                for hour in range(0, 14, 2):
                    limit_w = rng.choice([plan.min_w, spiteful_w, 6000, 8000])
                    self.cut(evening + (hour + rng.random()) * HOUR, rng.uniform(10, 55) * MINUTE, limit_w)
            case "choppy":
                begins = evening + rng.uniform(2, 11) * HOUR
                for index in range(8):
                    self.cut(begins + index * 12 * MINUTE, rng.uniform(1, 7) * MINUTE, plan.min_w)
            case "breach":
                self.cut(evening + rng.uniform(0, 7) * HOUR, plan.reduction_s + 2 * HOUR, 0.0, lawful=False)
        if rng.random() < 0.4:
            self._world.at(evening + rng.uniform(0, 5) * HOUR, self._signal, rng.choice(["br", "cu"]))

    def cut(self, start, lasts_s, limit_w, *, notice_s=None, ahead_s=0.0, lawful=True):
        """Plans a limit, shortened to what is left of the budget. Returns whether anything was left.

        A clock that is `ahead_s` ahead makes it end that much later, which counts against the budget.
        """
        plan, rng, cut_w = self._plan, self._rng, self._plan.max_w - limit_w
        if lawful:
            used = sum(max(0, end - max(begun, start - DAY)) * watts for begun, end, watts in self._cuts)
            lasts_s = min(lasts_s, ((plan.max_w - plan.min_w) * plan.reduction_s - used) / cut_w - 2)
        if lasts_s < MINUTE + ahead_s or start < self._world.now:
            return False
        start, end = round(start), round(start) + int(lasts_s)
        self._cuts.append((start, end, cut_w))
        if not lawful:
            self.unlawful.append((start, end))
            self._counts["fault: breach of contract"] += 1
        is_routine = notice_s is None
        if is_routine:
            notice_s = rng.choice([0, 0, 0, 300, 2 * HOUR])
        self._world.at(start - notice_s, self.limit, start, end - ahead_s, limit_w, ahead_s)
        if is_routine and lawful and rng.random() < 0.15:
            lifted = round(rng.uniform(start + 1, end - 1))
            self._world.at(lifted, self.limit, lifted, end, plan.max_w)
        return True

    def limit(self, start, end, limit_w, ahead_s=0.0):
        """Sends a limit, with a list of the earlier ones that have not ended."""
        now = self._world.now
        issued, start, end = (round(at + ahead_s, 6) for at in (now, start, end))
        message = {"issued": _iso(issued), "start": _iso(start), "end": _iso(end), "limit_w": limit_w}
        standing = [row for row in self._standing if row[2] > now]
        self._send(LIMITS, message | ({"standing": standing} if standing else {}), True)
        self._standing = [*standing, (issued, start, end, limit_w)]

    def _signal(self, scheme):
        now = self._world.now
        self.pdr_until = now + HOUR
        times = {"issued": _iso(now), "start": _iso(now), "end": _iso(self.pdr_until)}
        for load_class in ("water_heater", "charger"):
            self._send(f"{_CELL}/pdr/{load_class}", times | {"scheme": scheme, "z": 0.5}, True)

    def _answer(self, payload):
        name, now = json.loads(payload)["id"], self._world.now
        if name not in self._admits_at:
            self._admits_at = {old: at for old, at in self._admits_at.items() if at > now - DAY}
            self._admits_at[name] = now + self._rng.choice([0, 0.3, 1, 6]) * HOUR
        self._send(f"{_ADMISSION}/decision", {"id": name, "admit": now >= self._admits_at[name]}, False)

    def _release(self):
        now = self._world.now
        stamp = int((now - HOUR) // (_DDLS_STEP_S / 16))
        times = {"issued": _iso(now), "until": _iso(now + 1.5 * _RELEASE_S)}
        self._send(f"{_CELL}/ddls/release", times | {"codebook": "c", "stamps": [stamp, stamp]}, True)
        self._world.after(_RELEASE_S, self._release)

    def _send(self, topic, message, retain):
        self._carry(self._publish, topic, json.dumps(message), retain)

    def _publish(self, topic, payload, retain):
        if self._broker.up:
            self._broker.publish(topic, payload, retain)
        elif topic == LIMITS:
            self._world.after(10 * MINUTE, self._publish, topic, payload, retain)

    def _carry(self, arrive, *message):
        """Delays of different lengths also change the order."""
        rng, delays_s = self._rng, [0.03]
        if self.is_lossy:
            fate = rng.choice(["lost", "repeated", "late", "late"])
            late_s = rng.choice([5, 100, 1500, 3 * HOUR]) * rng.random()
            delays_s = {"lost": [], "repeated": [0.03, 0.04, late_s], "late": [late_s]}[fate]
            self._counts[f"fault: message {fate}"] += 1
        for delay_s in delays_s:
            self._world.after(delay_s, arrive, *message)
