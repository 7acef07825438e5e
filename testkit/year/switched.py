"""The emulated loads that are switched on and off: washers on plugs, and a heater on a relay or a plug."""

import json
from math import inf

from gpiozero.pins.mock import MockPin

from dso_sim.house.plugs import SmartPlug
from testkit.year.plan import HEATER_W, TELE_PERIOD_S
from testkit.year.world import Time

_REPORT_S = 10.0
_BRIDGE = "zigbee2mqtt/bridge/state"
_TASMOTA_COMMANDS = ("POWER", "PulseTime", "PowerOnState", "TelePeriod", "STATE", "STATUS")


class _Plug(SmartPlug):
    """On the broker in memory. `trouble` names its present fault."""

    __eq__, __hash__ = object.__eq__, object.__hash__

    def __init__(self, world, kind, name, broker):
        super().__init__(kind, name, None, Time(world))
        self._world, self._broker = world, broker
        self.has_timer = kind in ("tasmota", "shelly-gen2")
        self.trouble, self.on_switch = None, lambda on: None
        self._free_at = -inf
        commands = self._topics()[0]
        for word in _TASMOTA_COMMANDS:
            broker.listeners[commands.replace("+", word)] = self._hear
        if kind != "tasmota":
            broker.listeners[self.question_topic] = lambda *_: self._report()

    @property
    def is_mute(self):
        return self.trouble in ("silent", "unbridged")

    def set_trouble(self, trouble):
        before, self.trouble = self.trouble, trouble
        if trouble == "silent":
            # The broker misses its keep-alive.
            self._world.after(30, lambda: self.trouble == "silent" and self._announce(False))
        elif before == "silent":
            self._announce(True)
        if "unbridged" in (before, trouble):
            # A dead Zigbee2MQTT leaves each device's own availability as it was.
            self._retain(_BRIDGE, json.dumps({"state": "offline" if trouble else "online"}))

    def _announce(self, online):
        topic, words = {
            "tasmota": (f"tele/{self.name}/LWT", ("Offline", "Online")),
            "shelly-gen1": (f"shellies/{self.name}/online", ("false", "true")),
            "shelly-gen2": (f"{self.name}/online", ("false", "true")),
            "zigbee2mqtt": (f"zigbee2mqtt/{self.name}/availability", ("offline", "online")),
        }[self.kind]
        if online or self._broker.up:
            self._retain(topic, words[online])

    def _retain(self, topic, payload):
        """If the broker is down, this is published when it is back."""
        self._broker.retained[topic] = payload.encode()
        self._broker.publish(topic, payload)

    def _hear(self, topic, payload):
        if not self.is_mute:
            self._free_at = max(self._free_at, self._world.now + (4.0 if self.trouble == "slow" else 0.05))
            self._world.at(self._free_at, self._carry_out, topic.split("/")[-1], payload.decode())

    def _carry_out(self, command, payload):
        if command in ("STATE", "STATUS"):
            self._answer(command, payload)
            return
        self._obey(command, payload)
        if self.toggles_at < inf:
            self._world.at(self.toggles_at, self._toggle)

    def _answer(self, command, payload):
        if command == "STATE":
            self._tell(f"stat/{self.name}/RESULT", json.dumps({"POWER": "ON" if self.on else "OFF"}))
        else:
            sensors = {"StatusSNS": {"ENERGY": {"Power": self.power_w}}}
            self._tell(f"stat/{self.name}/STATUS{payload}", json.dumps(sensors))

    def _toggle(self):
        if self._world.now >= self.toggles_at:
            self.switch(not self.on)

    def _report(self):
        for topic, payload in zip(self._topics()[1:], self._payloads(), strict=False):
            self._tell(topic, payload)

    def _tell(self, topic, payload):
        if not self.is_mute:
            self._broker.publish(topic, payload)


class Washer(_Plug):
    """It stands still while it has no power. Its plug reports each change."""

    def __init__(self, world, plan, broker, rng):
        super().__init__(world, plan.kind, plan.name, broker)
        self.plan, self._rng = plan, rng
        # The (seconds, W) that are left of the programme, and how long it has run.
        self.stages, self._ran_s, self._ran_to, self._stage_ends = [], 0.0, world.now, None
        self._told_at = -inf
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
        super()._report()

    def _tell(self, topic, payload):
        copies = self._rng.choice([0, 1, 2]) if self.trouble == "lossy" else 1
        if self.trouble == "garbled" and self._rng.random() < 0.5:
            payload = self._rng.choice(["\x00{", json.dumps({"ENERGY": {"Power": 4e4}, "apower": 4e4})])
        for _ in range(copies):
            super()._tell(topic, payload)


class PlugHeater(_Plug):
    """With a thermostat, on a Tasmota plug as sold, which measures every 300 s and not at a switching."""

    pin_class = MockPin

    def __init__(self, world, broker):
        self._is_cold = False
        super().__init__(world, "tasmota", "boiler", broker)
        self._measure()

    @property
    def is_cold(self):
        return self._is_cold

    @is_cold.setter
    def is_cold(self, is_cold):
        self._is_cold = is_cold
        self.power_w = HEATER_W if self.on and is_cold else 0.0

    def switch(self, on):
        was_on, self.on, self.toggles_at = self.on, on, inf
        self.power_w = HEATER_W if on and self.is_cold else 0.0
        if on != was_on:
            self._world.note(f"* the boiler's plug is {'on' if on else 'off'}")
            self.on_switch(on)
            self._world.stir()
        self._tell(self._topics()[1], self._payloads()[0])

    def set_driven(self, is_driven):
        """A plug stays as it is when the daemon ends."""

    def _measure(self):
        self._tell(self._topics()[2], self._payloads()[1])
        self._world.after(TELE_PERIOD_S, self._measure)


class RelayHeater:
    """With a thermostat, behind the normally closed contact of a relay on a mock pin."""

    def __init__(self, world):
        self._world, self.on, self.is_cold, self.on_switch = world, True, False, lambda on: None
        heater = self

        class Pin(MockPin):
            def _change_state(self, value):
                changed = super()._change_state(value)
                self.clear_states()
                heater._pin_changed(value)
                return changed

        self.pin_class, self._is_driven = Pin, True

    @property
    def power_w(self):
        return HEATER_W * (self.on and self.is_cold)

    def set_driven(self, is_driven):
        """The relay drops when the daemon ends, and what is left of that daemon no longer reaches it."""
        if not is_driven:
            self._pin_changed(False)
        self._is_driven = is_driven

    def _pin_changed(self, energised):
        if self._is_driven and self.on == energised:
            self.on = not energised
            self.on_switch(self.on)
            self._world.stir()
