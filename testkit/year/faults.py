"""What goes wrong, drawn anew for each day. Faults of different parts may overlap."""

from functools import partial

from testkit.year.mishaps import Mishaps
from testkit.year.world import DAY, HOUR, MINUTE

_RESTARTS = (
    "kill",
    "kill after a message",
    "stop",
    "power cut",
    "limit hidden, session forgotten",
    "limit hidden, journal lost",
    "limits while down",
)


class Faults:
    def __init__(self, home, brokers, rng):
        house, host = home.house, home.host
        self._world, self._plan, self._host, self._operator = home.world, home.plan, host, home.operator
        self._brokers, self._rng, self._counts = brokers, rng, home.report.counts
        # For each part, until when it has a fault already.
        self._busy = {}
        self.kills_on_reading = False
        # Name: (how many a day, what it does).
        self._kinds = {
            "kill": (0.8, lambda: host.kill(self._rng.choice([5, 5, 5, 90, self.lasting(2 * HOUR)]))),
            "kill after a message": (0.3, lambda: setattr(self, "kills_on_reading", True)),
            "stop": (0.15, lambda: host.stop(self.lasting(20 * MINUTE))),
            "power cut": (0.25, self._power_cut),
            "clock jump": (0.25, self._clock_jump),
            "operator's broker gone": (0.5, partial(self._broker_gone, "operator.invalid", 3 * DAY)),
            "local broker gone": (0.3, partial(self._broker_gone, "local.invalid", DAY)),
            "poor network": (0.4, self._poor_network),
        }
        troubles = {
            "charger": (house.chargers, ("silent", "slow", "rebooting", "faulted", "deaf", "miscounting")),
            "meter": ([house.meter] * bool(house.meter), ("silent", "slow", "garbled", "frozen")),
            "plug": (house.plugs, ("silent", "slow", "lossy", "garbled")),
        }
        for part, (devices, kinds) in troubles.items():
            for kind in kinds if devices else ():
                self._kinds[f"{part} {kind}"] = (0.15, partial(self._trouble, devices, kind))
        self.mishaps = Mishaps(home, self, rng).kinds()
        self._kinds |= self.mishaps

    def plan_day(self, midnight, rate, restarts):
        rng = self._rng
        for name, (per_day, _) in self._kinds.items():
            if restarts or name not in _RESTARTS:
                for _ in range(sum(rng.random() < per_day * rate / 8 for _ in range(8))):
                    # Most fall between evening and morning, when there is something to spoil.
                    hours = rng.uniform(17, 31) if rng.random() < 0.8 else rng.uniform(7, 17)
                    self._world.abruptly_at(midnight + hours * HOUR, self.begin, name)

    def note_reading(self):
        """Around the moment at which the journal writes it."""
        if self.kills_on_reading:
            self.kills_on_reading = False
            self._world.after(self._rng.choice([0.0005, 0.01, 0.2, 1.5]), self._host.kill, 5)

    def begin(self, name):
        _, begin = self._kinds[name]
        if self._world.now > self._plan.start + MINUTE and begin() is not False:
            self._counts[f"fault: {name}"] += 1
            self._world.note(f"* fault: {name}")
            self._world.stir()

    def lasting(self, most_s):
        """From seconds up, each order of magnitude as likely."""
        return 5 * (most_s / 5) ** self._rng.random()

    def claim(self, part, lasts_s):
        """Reserves that part for one fault. Returns False if it has another already."""
        if self._world.now < self._busy.get(part, 0.0):
            return False
        self._busy[part] = self._world.now + lasts_s + 3
        return True

    def end_after(self, seconds, *action):
        self._world.abruptly_at(self._world.now + seconds, *action)
        self._world.after(seconds, self._world.stir)
        self._world.note(f"* for {seconds:.0f} s:")

    def _power_cut(self):
        """Of the Pi alone. It boots with the time that it last saved, or with that of its image."""
        rng, down_s, unsynced_s = self._rng, self.lasting(3 * HOUR), 30 + self.lasting(6 * HOUR)
        if not self._host.is_running or not self.claim("clock", down_s + unsynced_s):
            return False
        # Only the time service can show a clock to be wrong that is not behind the journal.
        saved_s = rng.choice([0.0 if self._plan.has_timesyncd else 600.0, 1800.0, 40 * DAY, 20_000 * DAY])
        self._host.reboot(down_s, -down_s - saved_s)
        return self._synchronise_after(down_s + unsynced_s)

    def _clock_jump(self):
        lasts_s = self.lasting(4 * HOUR)
        if not self.claim("clock", lasts_s):
            return False
        size_s = self._rng.choice([20, 10 * MINUTE, HOUR, 15 * HOUR, 3 * DAY, 1000 * DAY])
        self._host.set_clock(size_s * self._rng.choice([-1, 1]))
        return self._synchronise_after(lasts_s)

    def _synchronise_after(self, seconds):
        self.end_after(seconds, self._host.synchronise)
        until = self._world.now + seconds + (HOUR if self._plan.has_timesyncd else DAY)
        self._host.misled_until = max(self._host.misled_until, until)

    def _broker_gone(self, name, most_s):
        broker, lasts_s = self._brokers[name], self.lasting(most_s)
        if not self.claim(name, lasts_s):
            return False
        broker.go_down(forgetting=self._rng.random() < 0.5)
        return self.end_after(lasts_s, setattr, broker, "up", True)

    def _poor_network(self):
        lasts_s = self._rng.uniform(2, 12) * HOUR
        if not self.claim("network", lasts_s):
            return False
        self._operator.is_lossy = True
        return self.end_after(lasts_s, setattr, self._operator, "is_lossy", False)

    def _trouble(self, devices, kind):
        device = self._rng.choice(devices)
        lasts_s = self.lasting({"slow": 3 * MINUTE, "rebooting": 2 * MINUTE}.get(kind, 3 * HOUR))
        if not self.claim(device, lasts_s):
            return False
        self._set_trouble(device, kind)
        return self.end_after(lasts_s, self._set_trouble, device, None)

    def _set_trouble(self, device, kind):
        device.set_trouble(kind)
        device.delay_s = self._rng.choice([0.1, 0.4, 3.0]) if kind == "slow" else 0.0
        # A poll that takes seconds must not be cut in two by a stride.
        self._world.hurry_if(kind == "slow", device)
