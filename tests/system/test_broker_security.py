"""Real Mosquitto with the files in config/mosquitto.

A denied publication is acknowledged and dropped, so absence is shown by a later message that does arrive.
"""

import asyncio
import socket
import ssl
import subprocess
from contextlib import asynccontextmanager
from dataclasses import replace

import aiomqtt
import pytest

from dso_sim.embedded_broker import free_port
from dso_sim.live.config import load_settings
from dso_sim.live.operator import run_operator
from gateway.base.clock import Clock
from gateway.config.load import load_config
from gateway.mqtt.broker import Broker, client_for
from gateway.protocol import topics
from gateway.runtime.daemon import run_gateway
from testkit.home import CONTRACT, write_config
from testkit.mosquitto import Mosquitto, limit_payload, stamp
from testkit.tools import ROOT, run, tool, until

SHIPPED = ROOT / "config/mosquitto"
PASSWORD = "correct horse"
SERVE, SEND, HOME, NEIGHBOUR, BARRED = "dso@serve", "dso@send", "home-1", "home-2", "home-3"
CELLS = {HOME: "feeder-1", NEIGHBOUR: "feeder-2"}
either_listener = pytest.mark.parametrize("way", ["password", "certificate"])


def certify(folder, *arguments):
    tool("openssl")
    folder.mkdir(exist_ok=True)
    return subprocess.run([SHIPPED / "certify.sh", *arguments], cwd=folder, capture_output=True, text=True)


@pytest.fixture(scope="module")
def etc(tmp_path_factory):
    """/etc/mosquitto as docs/broker.md has it made, and the certificates of another authority."""
    folder = tmp_path_factory.mktemp("mosquitto")
    for authority, logins in (("certs", [HOME, NEIGHBOUR]), ("stranger", [HOME])):
        for arguments in (["ca"], ["broker", "127.0.0.1"], *(["client", login] for login in logins)):
            made = certify(folder / authority, *arguments)
            assert made.returncode == 0, made.stderr
    (folder / "passwords").touch(0o600)
    for login in (SERVE, SEND, HOME, NEIGHBOUR, BARRED):
        subprocess.run([tool("mosquitto_passwd"), "-b", folder / "passwords", login, PASSWORD], check=True)
    (folder / "right").write_text(PASSWORD + "\r\n")
    (folder / "wrong").write_text(PASSWORD + " battery")
    acl = (SHIPPED / "acl").read_text()
    example = acl[acl.index("user home-0001") :]
    blocks = [example.replace("home-0001", home).replace("feeder-7", cell) for home, cell in CELLS.items()]
    (folder / "acl").write_text("\n".join([acl, *blocks, f"user {BARRED}\ntopic deny #\n"]))
    return folder


class Guarded(Mosquitto):
    def __init__(self, folder, etc):
        super().__init__(folder)
        self.etc = etc
        while (other := free_port()) == self.port:
            pass
        # The listener that `start` waits for is the last to open.
        self.ports = {"password": other, "certificate": self.port}
        text = (SHIPPED / "mosquitto.conf").read_text()
        for shipped, here in {
            "/etc/mosquitto": etc,
            "/var/lib/mosquitto": folder,
            "listener 8883": f"listener {other} 127.0.0.1",
            "listener 8884": f"listener {self.port} 127.0.0.1",
        }.items():
            assert shipped in text
            text = text.replace(shipped, str(here))
        self._file.write_text(f"user root\n{text}")

    def login(self, name, way="password", **changes):
        proof = (
            {"username": name, "password_file": "right"}
            if way == "password"
            else {"cert_file": f"certs/{name}.pem", "key_file": f"certs/{name}.key"}
        )
        keys = {"ca_file": "certs/ca.pem"} | proof | changes
        keys = {key: self.etc / value if value and "_file" in key else value for key, value in keys.items()}
        return replace(Broker("127.0.0.1", self.ports[way], tls=True), **keys)

    async def send(self, topic, payload, retain=False, login=SERVE):
        async with client_for(self.login(login)) as client:
            await client.publish(topic, payload, qos=1, retain=retain)


@pytest.fixture
def broker(tmp_path, etc):
    with Guarded(tmp_path, etc) as running:
        yield running


def section(login):
    keys = ("username", "password_file", "ca_file", "cert_file", "key_file")
    given = [f"{key}: '{value}'" for key in keys if (value := getattr(login, key))]
    return f"{{url: '{login}', {', '.join(given)}}}"


def gateway_with(folder, login):
    return run_gateway(load_config(write_config(folder, extra=f"operator: {section(login)}")), Clock())


def to_home(home):
    cell = CELLS[home]
    own = {topics.limit(home), topics.admission(home, "decision")}
    return own | {topics.ddls(cell, "codebook"), topics.ddls(cell, "release"), topics.pdr(cell, "heat_pump")}


def from_home(home):
    requests = {topics.admission(home, "request"), topics.admission(home, "done")}
    return requests | {topics.status(home), topics.ddls(CELLS[home], "arrival")}


EVERY_TOPIC = sorted({"elsewhere"}.union(*(to_home(home) | from_home(home) for home in CELLS)))


@asynccontextmanager
async def listening(login, identifier=None):
    async with client_for(login, identifier) as client:
        await client.subscribe([("#", 1), ("$SYS/#", 1)])
        yield client


async def publish_everywhere(login, retain=False):
    async with client_for(login) as client:
        for topic in EVERY_TOPIC:
            await client.publish(topic, "try", qos=1, retain=retain)


async def heard_before_the_end(client):
    heard = set()
    async with asyncio.timeout(30):
        async for message in client.messages:
            if message.payload == b"end":
                break
            heard.add(message.topic.value)
    return heard


@either_listener
async def test_a_home_reads_only_what_is_meant_for_it(broker, way):
    async def everyone_publishes():
        for name in (SERVE, NEIGHBOUR):
            await publish_everywhere(broker.login(name), retain=True)

    await publish_everywhere(broker.login(HOME, way), retain=True)  # not even arrivals in its own cell
    await everyone_publishes()
    async with listening(broker.login(HOME, way)) as home:
        await broker.send(topics.limit(HOME), "end")
        assert await heard_before_the_end(home) == to_home(HOME)
        await everyone_publishes()
        await broker.send(topics.limit(HOME), "end")
        assert await heard_before_the_end(home) == to_home(HOME)


@pytest.mark.parametrize(
    ("name", "way", "allowed"),
    [
        (HOME, "password", from_home(HOME)),
        (HOME, "certificate", from_home(HOME)),
        (SEND, "password", {topics.limit(home) for home in CELLS}),
    ],
)
async def test_a_login_writes_only_its_own_topics(broker, name, way, allowed):
    async with listening(broker.login(SERVE)) as operator:
        await publish_everywhere(broker.login(name, way))
        await broker.send(topics.limit(HOME), "end", login=SEND)
        assert await heard_before_the_end(operator) == allowed


async def test_a_certificate_cannot_claim_the_operators_name(broker):
    async with listening(broker.login(SERVE)) as operator:
        await publish_everywhere(broker.login(HOME, "certificate", username=SERVE))
        await broker.send(topics.limit(HOME), "end", login=SEND)
        assert await heard_before_the_end(operator) == from_home(HOME)


async def test_a_barred_home_is_not_heard(broker):
    async with listening(broker.login(SERVE)) as operator:
        await broker.send(topics.status(BARRED), "try", login=BARRED)
        await broker.send(topics.limit(HOME), "end", login=SEND)
        assert not await heard_before_the_end(operator)


@either_listener
@pytest.mark.parametrize("owner", [NEIGHBOUR, SERVE])
async def test_a_home_cannot_take_over_a_session(broker, way, owner):
    identifier, queued = f"energy-gateway-{owner}", topics.limit(NEIGHBOUR)

    async def try_its_ids():
        for claimed in (identifier, owner):
            async with client_for(broker.login(HOME, way), claimed) as home:
                await home.unsubscribe("#")

    async with listening(broker.login(owner), identifier) as client:
        await try_its_ids()
        await client.subscribe("#", qos=1)  # it is still connected
    await broker.send(queued, "while away", login=SEND)
    await try_its_ids()
    async with client_for(broker.login(owner), identifier) as client:
        await broker.send(queued, "end", login=SEND)
        assert await heard_before_the_end(client) == {queued}


async def test_a_codebook_fits_and_a_larger_message_does_not(broker):
    codebook = topics.ddls(CELLS[HOME], "codebook")
    async with listening(broker.login(HOME)) as home:
        await broker.send(codebook, bytes(64 * 1024))
        async with client_for(broker.login(SEND)) as sender:
            sending = asyncio.create_task(sender.publish(topics.limit(HOME), bytes(70_000), qos=1))
            with pytest.raises(aiomqtt.MqttError, match="Disconnected"):
                await heard_before_the_end(sender)
            sending.cancel()
        await broker.send(codebook, "end")
        assert await heard_before_the_end(home) == {codebook}


@either_listener
async def test_the_gateway_gets_its_limit(tmp_path, broker, way):
    await broker.send(topics.limit(HOME), limit_payload(4200), retain=True)
    async with gateway_with(tmp_path, broker.login(HOME, way)) as gateway:
        assert await until(lambda: gateway.status()["limit_w"]) == 4200


async def test_serve_and_send_under_their_logins(tmp_path, broker, etc):
    file = tmp_path / "operator.yaml"
    file.write_text(
        f"broker: {section(broker.login(SERVE))}\nstate_dir: dso\nqbap: {{quota: 0, step: 0.2s}}\n{CONTRACT}"
    )
    login = ("--username", SEND, "--password-file", etc / "right", "--ca-file", etc / "certs/ca.pem")
    limit = ("--home", HOME, "--limit", "4,2kW", "--for", "1h")
    assert run("dso-sim", "send", "--broker", broker.login(SEND), *limit, *login).returncode == 0
    async with (
        run_operator(load_settings(file), Clock()) as serving,
        listening(broker.login(NEIGHBOUR)) as neighbour,
        gateway_with(tmp_path, broker.login(HOME)) as gateway,
        asyncio.timeout(30),
    ):
        await serving.wait()
        assert await until(lambda: gateway.status()["limit_w"]) == 4200
        status = f'{{"at": "{stamp(Clock().now())}", "power_w": 0, "waiting": true}}'
        await neighbour.publish(topics.status(NEIGHBOUR), status, qos=1)
        assert (await anext(neighbour.messages)).topic.value == topics.limit(NEIGHBOUR)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"password_file": "wrong"}, "Not authorized"),
        ({"username": SERVE, "password_file": "wrong"}, "Not authorized"),
        ({"username": None, "password_file": None}, "Not authorized"),
        ({"password_file": "lost"}, "lost"),
        ({"ca_file": "stranger/ca.pem"}, "CERTIFICATE_VERIFY_FAILED"),
        ({"ca_file": None}, "CERTIFICATE_VERIFY_FAILED"),
        ({"host": "localhost"}, "Hostname mismatch"),
    ],
)
async def test_a_refusal_is_named_and_the_password_is_not(tmp_path, broker, log_file, changes, cause):
    async with gateway_with(tmp_path, broker.login(HOME, **changes)) as gateway:
        assert cause in await until(lambda: gateway.status()["operator"]["problem"])
    assert cause in log_file.read_text()
    assert PASSWORD not in log_file.read_text()


@pytest.mark.parametrize("name", [f"stranger/{HOME}", "certs/broker", None])
def test_a_wrong_client_certificate_is_refused(broker, etc, name):
    context = ssl.create_default_context(cafile=etc / "certs/ca.pem")
    context.verify_flags |= ssl.VERIFY_X509_STRICT  # as in Python 3.13
    if name:
        context.load_cert_chain(etc / f"{name}.pem", etc / f"{name}.key")
    # Under TLS 1.3 the client's handshake ends before the broker has judged the certificate.
    with (
        socket.create_connection(("127.0.0.1", broker.ports["certificate"]), timeout=30) as plain,
        context.wrap_socket(plain, server_hostname="127.0.0.1") as connection,
        pytest.raises((ssl.SSLError, ConnectionResetError)),
    ):
        connection.recv(1)


@pytest.mark.parametrize("arguments", [["ca"], ["client", "ca"], ["client", "a/b"], ["client"], []])
def test_certify_overwrites_nothing_and_refuses_bad_names(etc, arguments):
    before = {path: path.read_bytes() for path in (etc / "certs").iterdir()}
    assert certify(etc / "certs", *arguments).returncode == 2
    assert before == {path: path.read_bytes() for path in (etc / "certs").iterdir()}
