"""The emulated devices of one house. Each says when it changes, and has the faults that can befall it."""

import json
from dataclasses import dataclass
from math import inf

from gpiozero.pins.mock import MockPin

from dso_sim.house.catalogue import CHARGERS, METERS, Mains
from dso_sim.house.plugs import SmartPlug
from dso_sim.house.wallbox import Wallbox
from testkit.year.plan import HEATER_W, MODELS, VOLTS

# A car follows a new current this late. A withdrawn offer opens the contactor at once.
CAR_LAG_S = 2.0
_REPORT_S = 10.0


class _Time:
    def __init__(self, world):
        self.now = lambda: world.now


@dataclass
class _Box(Wallbox):
    world: object = None
    on_offer: object = None
    followed_a: float = 0.0

    @property
    def currents_a(self):
        car = self.car
        amps = 0.0 if car is None or car.asleep else self.followed_a * car.uptake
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

    trouble, delay_s = None, 0.0

    @property
    def silent(self):
        return self.trouble in ("silent", "rebooting")


class Charger(Device):
    def __init__(self, world, plan, is_served):
        self.plan, self.name, self._world, self._is_served = plan, plan.name, world, is_served
        self.watchdog_s, self.step_a, self.step_wh = MODELS[plan.model]
        self.on_offer, self.on_phases = lambda before_a, after_a: None, lambda was_loaded: None
        self._skipped_s, self._deaf_at_a = 0.0, None
        self.box = _Box(_Time(world), monotonic=lambda: world.now - self._skipped_s, world=world)
        self.box.on_offer = lambda *currents_a: self.on_offer(*currents_a)
        self.emulator = emulator = CHARGERS[plan.model](self.box)
        emulator.max_a, emulator.accepts_failsafe_0 = 16.0, True
        commanded_a = emulator.commanded_a
        emulator.commanded_a = lambda: commanded_a() if self._deaf_at_a is None else self._deaf_at_a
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
        for second in (21, 61):
            self._world.after(second, self.emulator.check_watchdog)

    def _skip(self, seconds):
        """The polls that are left out would have fed the watchdog."""
        if self._is_served() and not self.silent:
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
    def __init__(self, powers_w):
        self._powers_w, self._shown_w, self._replies = powers_w, None, {}
        self._emulator = METERS["eastron-sdm630"](Mains(lambda: self._shown_w))

    def set_trouble(self, trouble):
        self.trouble, self._emulator.no_reading = trouble, trouble == "garbled"
        self._replies.clear()

    def read(self, *request):
        is_live = self.trouble != "frozen" or self._shown_w is None
        if is_live and (powers_w := self._powers_w()) != self._shown_w:
            self._shown_w, self._replies = powers_w, {}
        if request not in self._replies:
            self._replies[request] = self._emulator.read(*request)
        return self._replies[request]


class Plug(SmartPlug):
    """With a washer that stands still while it has no power."""

    __eq__, __hash__ = object.__eq__, object.__hash__

    def __init__(self, world, plan, broker, rng):
        super().__init__(plan.kind, plan.name, None, _Time(world))
        self.plan, self._world, self._broker, self._rng = plan, world, broker, rng
        self.has_timer = plan.kind in ("tasmota", "shelly-gen2")
        self.trouble, self.on_switch = None, lambda on: None
        # The (seconds, W) that are left of the programme, and how long it has run.
        self.stages, self._ran_s, self._ran_to, self._stage_ends = [], 0.0, world.now, None
        self._told_at = self._free_at = -inf
        commands = self._topics()[0]
        for word in ("POWER", "PulseTime", "PowerOnState", "TelePeriod", "STATE"):
            broker.listeners[commands.replace("+", word)] = self._hear
        if plan.kind != "tasmota":
            broker.listeners[self.question_topic] = lambda *_: self._report()
        world.on_wake.append(lambda: world.now >= self._told_at + _REPORT_S and self._report())
        self._update()

    @property
    def ran_s(self):
        return self._ran_s + (self._world.now - self._ran_to) * bool(self.on and self.stages)

    def start(self, programme):
        self.stages, self._ran_s, self._ran_to = list(programme), 0.0, self._world.now
        self._update()

    def switch(self, on):
        self._run()
        if on != self.on:
            self.on_switch(on)
        self.on, self.toggles_at = on, inf
        self._update()

    def set_trouble(self, trouble):
        before, self.trouble = self.trouble, trouble
        if trouble == "silent":
            # The broker misses its keep-alive.
            self._world.after(30, lambda: self.trouble == "silent" and self._announce(False))
        elif before == "silent":
            self._announce(True)

    def _announce(self, online):
        topic, words = {
            "tasmota": (f"tele/{self.name}/LWT", ("Offline", "Online")),
            "shelly-gen1": (f"shellies/{self.name}/online", ("false", "true")),
            "shelly-gen2": (f"{self.name}/online", ("false", "true")),
            "zigbee2mqtt": (f"zigbee2mqtt/{self.name}/availability", ("offline", "online")),
        }[self.kind]
        if self._broker.up:
            self._broker.publish(topic, words[online], retain=True)
        elif online:
            self._broker.retained[topic] = words[online].encode()

    def _hear(self, topic, payload):
        if self.trouble != "silent":
            self._free_at = max(self._free_at, self._world.now + (4.0 if self.trouble == "slow" else 0.05))
            self._world.at(self._free_at, self._carry_out, topic.split("/")[-1], payload.decode())

    def _carry_out(self, command, payload):
        self._obey(command, payload)
        if command == "STATE":
            self._report()
        if self.toggles_at < inf:
            self._world.at(self.toggles_at, self._toggle)

    def _toggle(self):
        if self._world.now >= self.toggles_at:
            self.switch(not self.on)

    def _run(self):
        if self.on and self.stages:
            seconds, (left_s, power_w) = self._world.now - self._ran_to, self.stages[0]
            self._ran_s += seconds
            self.stages[:1] = [(left_s - seconds, power_w)] * (left_s - seconds > 1e-3)
        self._ran_to = self._world.now

    def _next_stage(self, ends):
        if ends == self._stage_ends:
            self._run()
            self._update()

    def _update(self):
        power_w = self.on * (self.stages[0][1] if self.stages else 1.0)
        self._stage_ends = self._world.now + self.stages[0][0] if self.on and self.stages else None
        if self._stage_ends:
            self._world.at(self._stage_ends, self._next_stage, self._stage_ends)
        if power_w != self.power_w:
            self.power_w = power_w
            self._world.note(f"* {self.name} draws {power_w:g} W")
            self._world.stir()
        self._report()

    def _report(self):
        self._told_at = self._world.now
        if self.trouble == "silent":
            return
        for topic, payload in zip(self._topics()[1:], self._payloads(), strict=False):
            copies = self._rng.choice([0, 1, 2]) if self.trouble == "lossy" else 1
            if self.trouble == "garbled" and self._rng.random() < 0.5:
                payload = self._rng.choice(["\x00{", json.dumps({"ENERGY": {"Power": 4e4}, "apower": 4e4})])
            for _ in range(copies):
                self._broker.publish(topic, payload)


class Heater:
    """With a thermostat, behind the normally closed contact of a relay on a mock pin."""

    def __init__(self, world):
        self._world, self.on, self.is_cold, self.on_switch = world, True, False, lambda on: None
        heater = self

        class Pin(MockPin):
            def _change_state(self, value):
                changed = super()._change_state(value)
                self.clear_states()
                heater.pin_changed(value)
                return changed

        self.pin_class, self.is_wired = Pin, True

    @property
    def power_w(self):
        return HEATER_W * (self.on and self.is_cold)

    def pin_changed(self, energised):
        if self.is_wired and self.on == energised:
            self.on = not energised
            self.on_switch(self.on)
            self._world.stir()


class House:
    def __init__(self, world, plan, broker, rng, is_served):
        self.chargers = [Charger(world, one, is_served) for one in plan.chargers]
        self.plugs = [Plug(world, one, broker, rng) for one in plan.plugs]
        self.heater = Heater(world)
        self.meter = Meter(self.powers_w) if plan.fuse_a else None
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
