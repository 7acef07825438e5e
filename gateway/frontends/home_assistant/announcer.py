"""Keeps Home Assistant up to date, and takes its commands."""

import asyncio
from collections.abc import Mapping
from contextlib import suppress
from math import inf
from pathlib import Path

from gateway import mqtt
from gateway.base.clock import monotonic, wait
from gateway.base.drops import Drops
from gateway.base.errors import BadInputError, FailureError
from gateway.base.logs import Outage, log
from gateway.base.tasks import running
from gateway.base.token_bucket import TokenBucket
from gateway.config.settings import Config
from gateway.frontends.home_assistant.controls import Controls
from gateway.frontends.home_assistant.discovery import messages
from gateway.frontends.home_assistant.entities import LONGEST_COMMAND, build_devices, has_usable_power
from gateway.frontends.home_assistant.memory import Counter, Memory, MemoryFile
from gateway.frontends.home_assistant.retained import clear, survey
from gateway.frontends.home_assistant.topics import BIRTH, OFFLINE, ONLINE, Topics
from gateway.mqtt.broker import Broker, stay_connected, subscribe
from gateway.ports.household import Household
from gateway.ports.status import LoadStatus

PERIOD_S = 5.0
ENERGY_PERIOD_S = 60.0
_REST_S = 0.1
_GOODBYE_S = 0.2


class Announcer:
    def __init__(self, config: Config, household: Household, path: Path) -> None:
        self._config = config
        self._household = household
        self._memory_file = MemoryFile(path)
        self._topics = Topics(config.home_id)
        self._controls = Controls(household)
        self._drops = Drops()
        self._news = asyncio.Event()
        self._counters: dict[str, Counter] = {}
        self._counted_at = -inf
        # These are what this connection has published, and the topics that may hold a retained message.
        self._sent: dict[str, str] = {}
        self._retained_topics: set[str] = set()
        # Each command topic maps to its load and the key of its control.
        self._command_topics: dict[str, tuple[str, str]] = {}
        self._commands = TokenBucket(burst=20, per_s=2)
        self._repeats = TokenBucket(burst=3, per_s=0.2)
        self._must_repeat = False

    async def run(self, broker: Broker) -> None:
        saved = await self._memory_file.load()
        # A card that was copied from another home names that home's topics.
        self._retained_topics = set(filter(self._topics.owns, saved.topics))
        self._counters = {
            topic: counter for topic, counter in saved.counters.items() if topic in self._retained_topics
        }
        will = mqtt.Will(self._topics.status, OFFLINE, qos=1, retain=True)
        async with running(self._memory_file.run()):
            # With no identifier the session is clean, so no command waits for us while we are away.
            await stay_connected(
                broker, None, Outage("Home Assistant's broker"), self._serve_connection, will
            )

    async def _serve_connection(self, client: mqtt.Client) -> None:
        try:
            self._adopt_retained(await survey(client, self._topics))
            self._sent = {}
            for topic in (self._topics.commands, self._topics.status, BIRTH):
                await subscribe(client, topic)
            await self._publish(client)
            async with running(self._keep_publishing(client)):
                async for message in client.messages:
                    await self._on_message(message)
        finally:
            # An orderly end sends no will.
            with suppress(mqtt.MqttError):
                await client.publish(self._topics.status, OFFLINE, retain=True, timeout=_GOODBYE_S)

    def _adopt_retained(self, retained: dict[str, bytes]) -> None:
        """Notes what the broker has retained, and raises each energy counter to what the broker shows."""
        self._retained_topics.update(retained)
        for name in self._config.load_names:
            topic = self._energy_topic(name)
            with suppress(KeyError, ValueError):
                known = self._counters.get(topic, Counter())
                if known.shown_kwh < (shown_kwh := float(retained[topic])) < 1e9:
                    self._counters[topic] = Counter(shown_kwh, known.offset_kwh)

    async def _keep_publishing(self, client: mqtt.Client) -> None:
        """Publishes the changes now and then, and everything again when Home Assistant may have lost it."""
        while True:
            await wait(self._news, PERIOD_S)
            if self._must_repeat:
                await asyncio.sleep(self._repeats.spend(monotonic()))
                self._must_repeat = False
                self._sent = {}
            await self._publish(client)
            await asyncio.sleep(_REST_S)

    async def _publish(self, client: mqtt.Client) -> None:
        """Clears the topics that are no longer wanted, and publishes each payload that has changed."""
        status = self._household.status()
        feedback = {name: self._controls.feedback(name, load) for name, load in status["loads"].items()}
        shown = list(build_devices(self._config, status, feedback, self._count_energy(status["loads"])))
        self._command_topics = {
            f"{self._topics.device(device.load)}/{entity.key}/set": (device.load, entity.key)
            for device in shown
            for entity in device.entities
            if device.load and entity.is_control
        }
        wanted = messages(self._topics, shown)
        await clear(client, self._retained_topics - wanted.keys())
        self._retained_topics = set(wanted)
        counters = {topic: counter for topic, counter in self._counters.items() if topic in wanted}
        self._memory_file.note(Memory(frozenset(wanted), counters))
        for topic, payload in wanted.items():
            if self._sent.get(topic) != payload:
                await client.publish(topic, payload.encode(errors="replace"), retain=True)
        self._sent = wanted

    def _count_energy(self, loads: Mapping[str, LoadStatus]) -> dict[str, float]:
        """Returns each load's energy in kWh, as a total that never falls even if the gateway's own does."""
        if is_due := monotonic() >= self._counted_at + ENERGY_PERIOD_S:
            self._counted_at = monotonic()
        totals_kwh = {}
        for name, load in loads.items():
            topic = self._energy_topic(name)
            if has_usable_power(load) and (is_due or topic not in self._counters):
                self._counters[topic] = self._counters.get(topic, Counter()).at(load["energy_kwh"])
            if topic in self._counters:
                totals_kwh[name] = self._counters[topic].shown_kwh
        return totals_kwh

    async def _on_message(self, message: mqtt.Message) -> None:
        topic = message.topic.value
        payload = message.payload
        if topic in (BIRTH, self._topics.status):
            # The will of a connection that broke can come after its successor has said "online".
            if not message.retain and payload == (ONLINE if topic == BIRTH else OFFLINE).encode():
                self._must_repeat = True
                self._news.set()
        # An empty message only clears a retained one.
        elif payload and message.topic.matches(self._topics.commands):
            if problem := self._reason_to_drop(message):
                self._drops.note(topic, problem)
            else:
                await self._carry_out(topic, payload.decode(errors="replace").strip())

    def _reason_to_drop(self, message: mqtt.Message) -> str | None:
        """Returns why a command must not be carried out, or None if it may be."""
        if message.retain:
            return "a retained command is not replayed"
        if message.topic.value not in self._command_topics:
            return "no such control"
        if len(message.payload) > LONGEST_COMMAND:
            return f"a command has {LONGEST_COMMAND} bytes at most"
        return None if self._commands.take(monotonic()) else "too many commands"

    async def _carry_out(self, topic: str, text: str) -> None:
        name, key = self._command_topics[topic]
        try:
            await self._controls.carry_out(name, key, text)
        except BadInputError as error:
            self._controls.refusals[name] = str(error)
            self._drops.note(topic, str(error))
        except FailureError as error:
            self._controls.refusals[name] = str(error)
            log.warning("command from Home Assistant not saved", load=name, cause=str(error))
        else:
            self._controls.refusals.pop(name, None)
            log.info("command from Home Assistant", load=name, control=key, value=text)
        self._news.set()

    def _energy_topic(self, name: str) -> str:
        return f"{self._topics.device(name)}/energy"
