"""The emulated devices of one house. Each says when it changes, and has the faults that can befall it."""

from dataclasses import dataclass

from dso_sim.house.catalogue import CHARGERS, METERS, Mains
from dso_sim.house.wallbox import Wallbox
from testkit.year.plan import MODELS, VOLTS
from testkit.year.switched import PlugHeater, RelayHeater, Washer
from testkit.year.world import Time

# A car follows a new current this late. A withdrawn offer opens the contactor at once.
CAR_LAG_S = 2.0
# A healthy meter's last digit never stands still.
_NOISE_W = 0.3


@dataclass
class _Box(Wallbox):
    world: object = None
    on_offer: object = None
    followed_a: float = 0.0
    is_car_full: bool = False

    @property
    def currents_a(self):
        car = self.car
        amps = 0.0 if car is None or car.asleep or self.is_car_full else self.followed_a * car.uptake
        return [amps, amps, amps] if amps == 0 or car.phases == self.phases == 3 else [amps, 0.0, 0.0]

    def offer(self, current_a):
        before_a = self.offered_a
        super().offer(current_a)
        if self.offers:
            self.offers.clear()
            self.world.note(f"* a charger offers {self.offered_a:g} A")
            self.on_offer(before_a, self.offered_a)
            self.world.after(CAR_LAG_S * bool(self.offered_a), self._follow)
            self.world.stir()

    def _follow(self):
        self.advance()
        self.followed_a = self.offered_a
        self.world.stir()


class Device:
    """On Modbus. `trouble` names its present fault."""

    trouble, delay_s, hangs_up = None, 0.0, False

    @property
    def silent(self):
        return self.trouble in ("silent", "rebooting")


class Charger(Device):
    def __init__(self, world, plan, is_served):
        self.plan, self.name, self._world, self._is_served = plan, plan.name, world, is_served
        self.hangs_up = plan.hangs_up
        self.watchdog_s, self.step_a, self.step_wh = MODELS[plan.model]
        self.on_offer, self.on_phases = lambda before_a, after_a: None, lambda was_loaded: None
        self._skipped_s, self._deaf_at_a = 0.0, None
        self.box = _Box(Time(world), monotonic=lambda: world.now - self._skipped_s, world=world)
        self.box.on_offer = lambda *currents_a: self.on_offer(*currents_a)
        self.emulator = emulator = CHARGERS[plan.model](self.box)
        emulator.max_a, emulator.accepts_failsafe_0 = 16.0, True
        # What it has been told, also while it is deaf.
        self.set_point_a = emulator.commanded_a
        emulator.commanded_a = lambda: self.set_point_a() if self._deaf_at_a is None else self._deaf_at_a
        # It has not heard from the gateway since it was switched on.
        self.is_fresh, self._shown = True, (None, None)
        self._readable, emulator.readable = emulator.readable, self._registers
        world.on_skip.append(self._skip)

    def read(self, function, address, count):
        """The first read of a poll goes through the emulator, and the rest see the same registers."""
        if self._shown[0] == self._world.now:
            words = self._shown[1].get(function, {}).get(address, ())
            if len(words) == count:
                return list(words)
        return self.emulator.read(function, address, count)

    def write(self, function, address, words):
        self._shown = (None, None)
        phases, was_loaded = self.box.phases, self.box.power_w > 0
        self.emulator.write(function, address, words)
        if self.box.phases != phases:
            self._world.note(f"* {self.name} is on {self.box.phases} phases")
            self.on_phases(was_loaded)
            self._world.stir()
        self.emulator.misuse.clear()
        self.emulator.switches.clear()
        getattr(self.emulator, "writes", []).clear()

    def set_trouble(self, trouble):
        before, self.trouble = self.trouble, trouble
        self._deaf_at_a = self.box.offered_a if trouble == "deaf" else None
        if before == "rebooting":
            self.emulator.reboot()
            self.is_fresh = True
        self.emulator.fault = trouble in ("rebooting", "faulted")
        self.let_watchdog_run()

    def let_watchdog_run(self):
        for second in (11, 21, 61):
            self._world.after(second, self.emulator.check_watchdog)

    def _skip(self, seconds):
        """The polls that are left out would have fed the watchdog."""
        if self._is_served(self.name) and not self.silent:
            self._skipped_s += seconds

    def _registers(self):
        if self._shown[0] != self._world.now:
            box, true = self.box, (self.box.counter_wh, self.box.session_wh)
            if self.trouble == "miscounting":
                box.counter_wh = box.session_wh = 0.0 if int(self._world.now / 600) % 2 else 4e7
            self._shown = (self._world.now, self._readable())
            box.counter_wh, box.session_wh = true
        return self._shown[1]


class Meter(Device):
    def __init__(self, world, powers_w):
        self._world, self._powers_w = world, powers_w
        self._measured_w, self._measured_at, self._noise_w, self._replies = None, 0.0, 0.0, {}
        self._emulator = METERS["eastron-sdm630"](
            Mains(lambda: [w + self._noise_w for w in self._measured_w])
        )

    def set_trouble(self, trouble):
        self.trouble, self._emulator.no_reading = trouble, trouble == "garbled"
        self._replies.clear()

    def read(self, *request):
        if self.trouble != "frozen" or self._measured_w is None:
            self._measure()
        if (self._noise_w, request) not in self._replies:
            self._replies[self._noise_w, request] = self._emulator.read(*request)
        return self._replies[self._noise_w, request]

    def _measure(self):
        if (powers_w := self._powers_w()) != self._measured_w:
            self._measured_w, self._replies = powers_w, {}
        # The reads of one poll see the same noise.
        if self._world.now > self._measured_at + 0.5:
            self._measured_at, self._noise_w = self._world.now, _NOISE_W - self._noise_w


class House:
    def __init__(self, world, plan, broker, rng, is_served):
        self.chargers = [Charger(world, one, is_served) for one in plan.chargers]
        self.plugs = [Washer(world, one, broker, rng) for one in plan.plugs]
        self.heater = PlugHeater(world, broker) if plan.has_heater_plug else RelayHeater(world)
        self.meter = Meter(world, self.powers_w) if plan.fuse_a else None
        self.base_w, self.sun_w = (150.0, 100.0, 50.0), 0.0

    def powers_w(self):
        """On each phase. The plugs are on L1 and L2, and the heater is on L3."""
        watts = [base_w - self.sun_w / 3 for base_w in self.base_w]
        for charger in self.chargers:
            for line, amps in enumerate(charger.box.currents_a):
                watts[line] += amps * VOLTS
        for line, plug in enumerate(self.plugs):
            watts[line] += plug.power_w
        watts[2] += self.heater.power_w
        return watts
