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
    # It also reports each change. With no period, only those.
    period_s: float = 60.0
    on: bool = True
    power_w: float = 0.0
    # The clock's time of each cut.
    cuts: list[float] = field(default_factory=list)
    # Tasmota's.
    settings: dict[str, int] = field(default_factory=lambda: {"PowerOnState": 3, "PulseTime": 0})
    toggles_at: float = inf

    async def serve(self, broker: Broker) -> None:
        async with client_for(broker) as client:
            await client.subscribe(self._topics()[0], qos=1)
            async with running(self._report(client)):
                async for message in client.messages:
                    if message.topic.matches(self._topics()[0]):
                        self._obey(message.topic.value.split("/")[-1], message.payload.decode())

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
            "zigbee2mqtt": (f"zigbee2mqtt/{name}/set", f"zigbee2mqtt/{name}", ""),
        }[self.kind]  # type: ignore[return-value]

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
        _, state_topic, power_topic = self._topics()
        reported = None
        reported_at = -inf
        before = self.clock.now()
        while True:
            now = self.clock.now()
            if now >= self.toggles_at:
                self.switch(not self.on)
            self.power_w = self.machine.run(now - before, self.on)
            before = now
            if reported != (self.on, self.power_w) or now >= reported_at + self.period_s:
                reported = (self.on, self.power_w)
                reported_at = now
                for topic, payload in zip((state_topic, power_topic), self._payloads(), strict=False):
                    await client.publish(topic, payload)
            await self.clock.sleep(_TICK_REAL_S * self.clock.speed)

    def _payloads(self) -> list[str]:
        word = "ON" if self.on else "OFF"
        return {
            "tasmota": [word, json.dumps({"ENERGY": {"Power": self.power_w}})],
            "shelly-gen1": [word.lower(), str(self.power_w)],
            "shelly-gen2": [json.dumps({"id": 0, "output": self.on, "apower": self.power_w})],
            "zigbee2mqtt": [json.dumps({"state": word, "power": self.power_w})],
        }[self.kind]
