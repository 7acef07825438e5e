"""Emulated MQTT plugs, each with its maker's topics and auto-on timer, and an appliance behind one."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from math import inf

from gateway import mqtt
from gateway.base.clock import Clock
from gateway.base.tasks import running
from gateway.mqtt.broker import Broker, client_for

_TICK_REAL_S = 0.01


@dataclass
class Machine:
    """An appliance. With no power its programme stands still, or is forgotten if it does not resume."""

    # (seconds, W) for each phase.
    programme: Sequence[tuple[float, float]]
    standby_w: float = 1.0
    resumes: bool = True
    # How far it has come; None while it is not switched on.
    done_s: float | None = None

    def run(self, seconds: float, powered: bool) -> float:
        """Moves the programme on by that time, and returns the power that it then draws."""
        if not powered:
            self.done_s = self.done_s if self.resumes else None
            return 0.0
        if self.done_s is not None:
            self.done_s += seconds
            left_s = self.done_s
            for lasts_s, power_w in self.programme:
                left_s -= lasts_s
                if left_s < 0:
                    return power_w
        return self.standby_w


@dataclass
class SmartPlug:
    kind: str
    name: str
    machine: Machine
    clock: Clock
    # How often it reports unasked.
    period_s: float = 60.0
    on: bool = True
    power_w: float = 0.0
    # The clock's time of each cut.
    cuts: list[float] = field(default_factory=list)
    # Tasmota's.
    settings: dict[str, int] = field(default_factory=lambda: {"PowerOnState": 3, "PulseTime": 0})
    toggles_at: float = inf
    # Whether it reports each change of power at once. Tasmota does not unless `PowerDelta` is set, and many
    # Zigbee plugs are only polled. A switching is then reported without a new measurement.
    reports_changes: bool = True
    # It has lost its power or its radio, and the broker has not noticed.
    is_dead: bool = False
    # Zigbee2MQTT's.
    base_topic: str = "zigbee2mqtt"
    _measured_w: float = 0.0
    _is_asked: bool = False

    async def serve(self, broker: Broker) -> None:
        async with client_for(broker) as client:
            for topic in (self._topics()[0], self.question_topic):
                await client.subscribe(topic, qos=1)
            async with running(self._report(client)):
                async for message in client.messages:
                    if not self.is_dead:
                        await self._take(client, message.topic.value, message.payload.decode())

    @property
    def question_topic(self) -> str:
        """Where it is asked for its state."""
        return {
            "tasmota": f"cmnd/{self.name}/STATE",
            "shelly-gen1": f"shellies/{self.name}/command",
            "shelly-gen2": f"{self.name}/command",
            "zigbee2mqtt": f"{self.base_topic}/{self.name}/get",
        }[self.kind]

    def switch(self, on: bool) -> None:
        if self.on and not on:
            self.cuts.append(self.clock.now())
        self.on = on
        self.toggles_at = inf

    def _topics(self) -> tuple[str, str, str]:
        """Returns the topics for commands, for the state and for the power."""
        name = self.name
        return {
            "tasmota": (f"cmnd/{name}/+", f"stat/{name}/POWER", f"tele/{name}/SENSOR"),
            "shelly-gen1": tuple(f"shellies/{name}/relay/0{end}" for end in ("/command", "", "/power")),
            "shelly-gen2": (f"{name}/rpc", f"{name}/status/switch:0", ""),
            "zigbee2mqtt": (f"{self.base_topic}/{name}/set", f"{self.base_topic}/{name}", ""),
        }[self.kind]  # type: ignore[return-value]

    async def _take(self, client: mqtt.Client, topic: str, payload: str) -> None:
        """Answers a question, or obeys a command."""
        command = topic.rsplit("/", maxsplit=1)[-1]
        if command == "STATE":
            await client.publish(f"stat/{self.name}/RESULT", json.dumps({"POWER": self._word}))
        elif command == "STATUS":
            if payload in ("8", "10"):
                sensors = {"StatusSNS": {"ENERGY": {"Power": self.power_w}}}
                await client.publish(f"stat/{self.name}/STATUS{payload}", json.dumps(sensors))
        elif topic == self.question_topic:
            word = {"shelly-gen1": "update", "shelly-gen2": "status_update"}.get(self.kind)
            self._is_asked |= payload == word if word else "state" in json.loads(payload)
        else:
            self._obey(command, payload)

    def _obey(self, command: str, payload: str) -> None:
        if command == "rpc":
            params = json.loads(payload)["params"]
            self.switch(params["on"])
            self.toggles_at = self.clock.now() + params.get("toggle_after", inf)
        elif command in ("set", "command"):
            self.switch(json.loads(payload)["state"] == "ON" if command == "set" else payload == "on")
        elif command == "POWER":
            self.switch(payload == "ON")
            # Tasmota's PulseTime is in tenths of a second up to 111, and above that in seconds plus 100. It
            # times the plug's on state, or its off state if PowerOnState is 5.
            pulse = self.settings["PulseTime"]
            if pulse and self.on != (self.settings["PowerOnState"] == 5):
                self.toggles_at = self.clock.now() + (pulse - 100 if pulse > 111 else pulse / 10)
        elif payload:
            self.settings[command] = int(payload)

    async def _report(self, client: mqtt.Client) -> None:
        reported_on: bool | None = None
        measured_at = -inf
        before = self.clock.now()
        while True:
            now = self.clock.now()
            if now >= self.toggles_at:
                self.switch(not self.on)
            self.power_w = self.machine.run(now - before, self.on)
            before = now
            has_changed = self.reports_changes and (self.on, self.power_w) != (reported_on, self._measured_w)
            measures = has_changed or self._is_asked or now >= measured_at + self.period_s
            if not self.is_dead and (measures or self.on != reported_on):
                reported_on = self.on
                self._is_asked = False
                if measures:
                    self._measured_w = self.power_w
                    measured_at = now
                # Where the state and the power share a message, a switching comes with the last measurement.
                messages = list(zip(self._topics()[1:], self._payloads(self._measured_w), strict=False))
                for topic, payload in messages if measures else messages[:1]:
                    await client.publish(topic, payload)
            await self.clock.sleep(_TICK_REAL_S * self.clock.speed)

    @property
    def _word(self) -> str:
        return "ON" if self.on else "OFF"

    def _payloads(self, measured_w: float | None = None) -> list[str]:
        """Returns what it sends on the topics for the state and for the power."""
        power_w = self.power_w if measured_w is None else measured_w
        return {
            "tasmota": [self._word, json.dumps({"ENERGY": {"Power": power_w}})],
            "shelly-gen1": [self._word.lower(), str(power_w)],
            "shelly-gen2": [json.dumps({"id": 0, "output": self.on, "apower": power_w})],
            "zigbee2mqtt": [json.dumps({"state": self._word, "power": power_w})],
        }[self.kind]
