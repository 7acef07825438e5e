"""Other sites, and the bounds on size, time and number."""

import asyncio
import gc
import gzip
import io
import json
import socket
import subprocess
import sys
import threading

import pytest

from gateway.frontends.web import connection, records, server
from testkit.tools import ROOT, until
from testkit.web import house

WISH = {"name": "garage", "policy": "fastest"}
POLICY = "/api/v1/commands/policy"
HEALTH = b"GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n"
POST = f"POST {POLICY} HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\n".encode()
CHUNKED = POST + b"Transfer-Encoding: chunked\r\n\r\n"


@pytest.fixture
async def site(tmp_path):
    async with house(tmp_path, web={"hosts": ["Energy.Home"]}) as home, home.running():
        yield home.site


@pytest.fixture
def connections(monkeypatch):
    """The server's side of each connection that is made from now on."""
    made = []

    class Noted(connection.Connection):
        def connection_made(self, transport):
            super().connection_made(transport)
            made.append(self)

    monkeypatch.setattr(server, "Connection", Noted)
    return made


async def reply_to(site, data):
    # Sent before the gateway, which shares this loop, can begin to wait for it.
    channel = socket.create_connection(("127.0.0.1", site.port))
    channel.sendall(data)
    reader, writer = await asyncio.open_connection(sock=channel)
    try:
        return await asyncio.wait_for(reader.read(), 30)
    finally:
        writer.close()


async def test_another_site_changes_and_reads_nothing(site):
    own = f"127.0.0.1:{site.port}"
    for origin in (
        "http://other.example",
        "null",
        f"http://127.0.0.1:{site.port + 1}",
        f"http://{own}.example",
    ):
        assert (await site.ask(POLICY, WISH, Origin=origin)).refusal == (403, "Origin")
    assert (await site.ask(POLICY, WISH, Sec_Fetch_Site="same-site")).refusal == (403, "Origin")
    assert (await site.ask(POLICY, WISH, Content_Type="text/plain")).refusal == (415, "Content-Type")
    for host in (f"other.example:{site.port}", "localhost.other.example", "127.0.0.1.other.example", ""):
        assert (await site.ask(POLICY, WISH, Host=host, Origin=f"http://{host}")).refusal == (403, "Host")
        assert (await site.ask("/api/v1/status", Host=host)).refusal == (403, "Host")
    assert (await site.status())["loads"]["garage"]["policy"] == "threshold"

    for host in (own, f"localhost:{site.port}", "[::1]:80", "energy.home"):
        assert (await site.ask(POLICY, WISH, Host=host, Origin=f"http://{host}")).status == 200


async def test_the_page_is_packed_cached_and_confined(site):
    plain, packed = await site.ask("/"), await site.ask("/", Accept_Encoding="gzip")
    assert plain.body.startswith(b"<!doctype html>")
    assert gzip.decompress(packed.body) == plain.body
    for taken, body in (("br, gzip;q=0", plain.body), ("gzip; q=0.05", packed.body)):
        assert (await site.ask("/", Accept_Encoding=taken)).body == body
    assert (await site.ask("/", If_None_Match=plain.headers["ETag"])).status == 304
    assert (await site.ask("/", method="HEAD")).headers["Content-Length"] == str(len(plain.body))
    for rule in ("default-src 'none'", "script-src 'self';", "frame-ancestors 'none'"):
        assert rule in plain.headers["Content-Security-Policy"]


async def test_what_is_too_large_or_no_http_is_refused(site):
    for body in (b" " * 4097, b" " * 5_000_000, iter([b" " * 1000] * 5)):
        assert (await site.ask(POLICY, body)).refusal == (413, "body")
    for size in (17_000, 200_000):
        assert (await site.ask("/", X_Filler="x" * size)).status == 431
    assert (await reply_to(site, b"\x16\x03\x01 hello\r\n\r\n")).startswith(b"HTTP/1.1 400")
    assert (await site.ask(POLICY, iter(json.dumps(WISH).encode().partition(b",")))).json[
        "policy"
    ] == "fastest"
    post = f"POST {POLICY} HTTP/1.1\r\nHost: localhost\r\n"
    for rest in ("Content-Length: -1\r\n\r\n", "Transfer-Encoding: chunked\r\n\r\nzz\r\n"):
        assert (await reply_to(site, f"{post}{rest}".encode())).startswith(b"HTTP/1.1 400")
    twice = b"GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n" * 2
    assert (await reply_to(site, twice + b"nonsense\r\n\r\n")).count(b"200 OK") == 2


async def test_a_slow_client_is_dropped(site, monkeypatch):
    monkeypatch.setattr(connection, "TIMEOUT_S", 0.2)
    unfinished = f"POST {POLICY} HTTP/1.1\r\nHost: localhost\r\nContent-Length: 9\r\n\r\n{{".encode()
    assert await reply_to(site, b"") == b""
    for data in (b"GET / HTTP/1.1\r\n", unfinished):
        assert (await reply_to(site, data)).startswith(b"HTTP/1.1 408")


async def test_idle_connections_make_way(site, monkeypatch):
    monkeypatch.setattr(server, "MAX_CONNECTIONS", 4)
    monkeypatch.setattr(connection, "TIMEOUT_S", 3600)
    idle = [await asyncio.open_connection("127.0.0.1", site.port) for _ in range(8)]
    assert (await site.ask("/healthz")).status == 200
    assert [await asyncio.wait_for(reader.read(), 30) for reader, _ in idle[:5]] == [b""] * 5
    for _, writer in idle:
        writer.close()


async def test_downloads_that_are_cut_short_do_not_pile_up_threads(site, monkeypatch):
    """The broker's link needs the loop's own threads to connect."""
    begun, may_end, clients = [], threading.Event(), []
    monkeypatch.setattr(server, "MAX_CONNECTIONS", 2)
    monkeypatch.setattr(records, "export_csv", lambda *_: begun.append(1) or (may_end.wait(60) and b""))
    try:
        for _ in range(4):
            clients.append(socket.create_connection(("127.0.0.1", site.port)))
            clients[-1].sendall(b"GET /api/v1/history/limits.csv HTTP/1.1\r\nHost: localhost\r\n\r\n")
            await until(lambda: begun)
            assert (await site.ask("/healthz")).status == 200
        assert len(begun) == 1
    finally:
        may_end.set()
        for client in clients:
            client.close()


async def test_commands_are_bounded_in_rate(site, monkeypatch):
    monkeypatch.setattr("gateway.frontends.web.rates.monotonic", lambda: 0.0)
    monkeypatch.setattr(server._Clients, "_take_turn", lambda _: asyncio.sleep(0))
    answers = [await site.ask(POLICY, WISH) for _ in range(41)]
    assert [answer.status for answer in answers] == [200] * 40 + [429]
    assert answers[-1].headers["Retry-After"] == "1"
    assert (await site.ask("/api/v1/status")).status == 200


@pytest.mark.parametrize(
    ("data", "status"),
    [
        (b"GET / HTTP/1.1\r\nHost: localhost\r\nAuthorization : Bearer secret\r\n\r\n", 400),
        (b"GET /secret HTTP/1.1\r\n\r\n", 400),
        (b"GET /secret\r\n\r\n", 400),
        (b"GET http://xn--/secret HTTP/1.1\r\nHost: localhost\r\n\r\n", 400),
        (b"GET / HTTP/1.1\r\nHost: localhost\r\n" + b"X: secret\r\n" * 200 + b"\r\n", 400),
        (CHUNKED + b"1\r\n{\r\nsecret\r\n", 400),
        (CHUNKED + b"0\r\n" + (b"X: " + b"secret" * 1000 + b"\r\n") * 8, 413),
        (POST + b"Expect: 100-continue\r\nContent-Length: 4097\r\n\r\n", 413),
        (b"GET /nothing HTTP/1.1\r\nHost: localhost\r\nExpect: secret\r\n\r\n", 417),
        (b"GET /" + b"secret" * 3000, 431),
        (b"GET / HTTP/1.1\r\nHost: localhost\r\n" + (b"X: " + b"secret" * 1000 + b"\r\n") * 3 + b"\r\n", 431),
        (b"GET / HTTP/1.1\r\nHost: localhost\r\n" + (b"X: " + b"secret" * 1000 + b"\r\n") * 8, 431),
    ],
    ids=lambda value: str(value)[:40],
)
async def test_a_broken_request_gets_json_and_is_quoted_nowhere(site, log_file, caplog, data, status):
    head, _, body = (await reply_to(site, data)).partition(b"\r\n\r\n")
    assert head.startswith(b"HTTP/1.1 %d" % status)
    assert b"Content-Security-Policy" in head
    assert json.loads(body).keys() == {"error", "field"}
    gc.collect()
    assert "secret" not in f"{head} {body} {log_file.read_text()}"
    assert [one for one in caplog.records if one.name.startswith("aiohttp") or one.exc_info] == []


async def test_no_response_names_the_server_and_no_request_is_logged(site, caplog):
    caplog.set_level("DEBUG", "aiohttp")
    for path in ("/", "/nothing", POLICY, "/api/v1/status", "/api/v1/history/limits.csv"):
        headers = (await site.ask(path)).headers
        assert (headers["Server"], headers["X-Frame-Options"]) == (None, "DENY")
        assert headers["Content-Length"]
    assert [one for one in caplog.records if one.name.startswith("aiohttp")] == []


async def test_a_compressed_body_is_not_unpacked(site):
    packed = gzip.compress(json.dumps(WISH).encode())
    assert (await site.ask(POLICY, packed, Content_Encoding="gzip")).refusal == (400, "body")


async def test_the_largest_head_and_body_are_taken(site):
    assert (await site.ask(POLICY, json.dumps(WISH).ljust(4096), X_Filler="x" * 16_000)).status == 200


async def test_a_client_may_wait_to_be_asked_for_its_body_and_may_close_its_side(site):
    body = json.dumps(WISH).encode()
    reader, writer = await asyncio.open_connection("127.0.0.1", site.port)
    writer.write(POST + b"Expect: 100-continue\r\nContent-Length: %d\r\n\r\n" % len(body))
    assert (await reader.readuntil(b"\r\n\r\n")).startswith(b"HTTP/1.1 100")
    writer.write(body + HEALTH)
    writer.write_eof()
    assert (await reader.read()).count(b"200 OK") == 2
    writer.close()


@pytest.mark.parametrize("one", [HEALTH, POST + b"Content-Length: 2\r\n\r\n{}"], ids=["get", "post"])
async def test_a_flood_is_paced_and_read_one_request_at_a_time(site, connections, one):
    loop = asyncio.get_running_loop()
    reader, writer = await asyncio.open_connection("127.0.0.1", site.port)
    began = loop.time()
    writer.write(one * 2000)
    for _ in range(200):
        await reader.readuntil(b"}\n")
        assert len(connections[-1]._messages) <= 2
        assert len(connections[-1]._unparsed) <= 4096
    assert loop.time() - began >= 190 / server._TURNS_A_SECOND
    writer.transport.abort()


@pytest.mark.parametrize("path", ["/api/v1/history/limits.csv", "/healthz"])
async def test_a_client_that_does_not_read_is_dropped(site, connections, monkeypatch, log_file, path):
    monkeypatch.setattr(records, "export_csv", lambda *_: io.BytesIO(b"x" * 1_000_000))
    with socket.socket() as client:
        client.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
        client.connect(("127.0.0.1", site.port))
        await until(lambda: connections and connections[-1].peername == client.getsockname())
        served = connections[-1]
        served.transport.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 1024)
        monkeypatch.setattr(connection, "TIMEOUT_S", 0.5)
        client.sendall(HEALTH.replace(b"/healthz", path.encode()) * 200)
        await until(lambda: served.writing_paused)
        await until(lambda: served.transport is None)
    assert "page failed" not in log_file.read_text()


async def test_a_download_arrives_whole_and_head_has_no_body(site, monkeypatch):
    table = bytes(range(256)) * 1000
    monkeypatch.setattr(records, "export_csv", lambda *_: io.BytesIO(table))
    assert (await site.ask("/api/v1/history/limits.csv")).body == table
    head = b"HEAD /api/v1/history/limits.csv HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n"
    reply = await reply_to(site, head)
    assert b"Content-Length: 256000\r\n" in reply
    assert reply.endswith(b"\r\n\r\n")


async def test_the_client_with_the_most_connections_makes_way(site, monkeypatch):
    monkeypatch.setattr(server, "MAX_CONNECTIONS", 4)
    reader, writer = await asyncio.open_connection("127.0.0.1", site.port, local_addr=("127.0.0.2", 0))
    idle = [await asyncio.open_connection("127.0.0.1", site.port) for _ in range(8)]
    assert (await site.ask("/healthz")).status == 200
    writer.write(HEALTH)
    assert b"200 OK" in await reader.readline()
    for _, one in [*idle, (reader, writer)]:
        one.close()


async def test_a_stop_does_not_wait_for_a_request_that_is_being_answered(tmp_path, monkeypatch):
    begun, may_end = threading.Event(), threading.Event()
    monkeypatch.setattr(records, "read_latest", lambda *_: begun.set() or may_end.wait(60))
    try:
        async with asyncio.timeout(20), house(tmp_path) as home, home.running():
            client = socket.create_connection(("127.0.0.1", home.site.port))
            client.sendall(HEALTH.replace(b"/healthz", b"/api/v1/history"))
            await until(begun.is_set)
        client.close()
        socket.create_server(("127.0.0.1", home.site.port)).close()
    finally:
        may_end.set()


def test_a_gateway_with_no_page_does_not_load_aiohttp():
    program = "import sys, gateway.cli, gateway.runtime.daemon; sys.exit('aiohttp' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", program], cwd=ROOT).returncode == 0


def test_the_page_loads_no_certificates_and_weakens_no_client():
    """It reads aiohttp's private default context, and so fails if that is ever made in another way."""
    program = """
import os, ssl
before = dict(os.environ)
import gateway.frontends.web.server
from aiohttp.connector import _SSL_CONTEXT_VERIFIED as context
assert context.cert_store_stats()["x509"] == 0
assert context.verify_mode == ssl.CERT_REQUIRED and context.check_hostname
assert os.environ == before
"""
    assert subprocess.run([sys.executable, "-c", program], cwd=ROOT).returncode == 0
