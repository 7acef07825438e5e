"""The operator's connection, shared by its programs."""

import asyncio
import secrets
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing, suppress
from dataclasses import dataclass

from dso_sim.live.admission import LiveAdmission
from dso_sim.live.ddls import LiveDdls
from dso_sim.live.pdr import LivePdr
from dso_sim.live.program import Program
from dso_sim.live.qbap import LiveQbap
from dso_sim.live.settings import OperatorSettings
from dso_sim.live.store import Store
from gateway import mqtt
from gateway.base.clock import Clock
from gateway.base.drops import Drops
from gateway.base.logs import Outage, log
from gateway.base.tasks import running
from gateway.journal.database import sole_use
from gateway.mqtt.acks import read
from gateway.mqtt.broker import exposure, stay_connected, subscribe
from gateway.protocol.messages import DroppedError

_QUIET_S = 0.05
_LONGEST_BACKLOG_S = 2.0


@dataclass(frozen=True)
class Session:
    """The MQTT client id, as stored. Under the same id, the broker keeps what homes send during a restart."""

    client_id: str


@asynccontextmanager
async def run_operator(settings: OperatorSettings, clock: Clock) -> AsyncIterator[asyncio.Event]:
    """Runs the configured programs in the background, and yields an event that is set once they listen."""
    with sole_use(settings.state_dir, "dso-sim"), closing(Store(settings.state_dir)) as store:
        programs = _build_programs(settings, clock, store)
        drops = Drops()
        listening = asyncio.Event()
        sessions = store.records("session", Session)
        session = sessions.all.get("mqtt", Session(f"dso-sim-{secrets.token_hex(6)}"))
        sessions.put("mqtt", session)
        store.save()

        async def serve_connection(client: mqtt.Client) -> None:
            readers = {topic: program for program in programs for topic in program.topics}
            for topic in readers:
                await subscribe(client, topic)
            heard = asyncio.Event()

            def receive(message: mqtt.Message) -> None:
                heard.set()
                try:
                    for topic in filter(message.topic.matches, readers):
                        readers[topic].receive(message.topic.value, message.payload)
                except DroppedError as why:
                    drops.note(message.topic.value, str(why))

            async def save_before_ack() -> None:
                store.save()

            async def run_programs() -> None:
                await _wait_for_backlog(heard)
                listening.set()
                async with running(*(program.run(client) for program in programs)):
                    await asyncio.Event().wait()

            async with running(run_programs()):
                await read(client, receive, save_before_ack)

        outage = Outage("broker link", broker=str(settings.broker))
        async with running(
            stay_connected(settings.broker, session.client_id, outage, serve_connection, holds_acks=True)
        ):
            if warning := exposure(settings.broker):
                log.warning("config", note=warning)
            log.info("serving", broker=str(settings.broker))
            yield listening


async def _wait_for_backlog(heard: asyncio.Event) -> None:
    """Waits until the messages that the broker kept have stopped coming, or for 2 s at most.

    No step may be decided before that: a limit sent by hand while the operator was down has spent budget too.
    """
    with suppress(TimeoutError):
        async with asyncio.timeout(_LONGEST_BACKLOG_S):
            while True:
                await asyncio.sleep(_QUIET_S)
                if not heard.is_set():
                    return
                heard.clear()


def _build_programs(settings: OperatorSettings, clock: Clock, store: Store) -> list[Program]:
    programs: list[Program | None] = [
        LiveQbap(settings.qbap, clock, store) if settings.qbap else None,
        LiveAdmission(settings.admission, clock, store) if settings.admission else None,
        LiveDdls(settings.ddls, clock, store) if settings.ddls else None,
        LivePdr(settings.pdr, clock, store) if settings.pdr else None,
    ]
    return [program for program in programs if program]
