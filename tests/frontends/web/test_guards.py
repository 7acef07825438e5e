"""Other sites, and the bounds on size, time and number."""

import asyncio
import gzip
import json
import socket
import threading

import pytest

from gateway.frontends.web import connection, records, server
from testkit.tools import until
from testkit.web import house

WISH = {"name": "garage", "policy": "fastest"}
POLICY = "/api/v1/commands/policy"


@pytest.fixture
async def site(tmp_path):
    async with house(tmp_path, web={"hosts": ["Energy.Home"]}) as home, home.running():
        yield home.site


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
    monkeypatch.setattr(connection, "PATIENCE_S", 0.2)
    unfinished = f"POST {POLICY} HTTP/1.1\r\nHost: localhost\r\nContent-Length: 9\r\n\r\n{{".encode()
    assert await reply_to(site, b"") == b""
    for data in (b"GET / HTTP/1.1\r\n", unfinished):
        assert (await reply_to(site, data)).startswith(b"HTTP/1.1 408")


async def test_idle_connections_make_way(site, monkeypatch):
    monkeypatch.setattr(server, "MAX_CONNECTIONS", 4)
    monkeypatch.setattr(connection, "PATIENCE_S", 3600)
    idle = [await asyncio.open_connection("127.0.0.1", site.port) for _ in range(8)]
    assert (await site.ask("/healthz")).status == 200
    assert [await asyncio.wait_for(reader.read(), 30) for reader, _ in idle[:5]] == [b""] * 5
    for _, writer in idle:
        writer.close()


async def test_downloads_that_are_cut_short_do_not_pile_up_threads(site, monkeypatch):
    """The broker's link needs the loop's own threads to connect."""
    begun, may_end, clients = [], threading.Event(), []
    monkeypatch.setattr(server, "MAX_CONNECTIONS", 2)
    monkeypatch.setattr(records, "csv_file", lambda *_: begun.append(1) or (may_end.wait(60) and b""))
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
    monkeypatch.setattr(server._Clients, "_turn", lambda _: asyncio.sleep(0))
    answers = [await site.ask(POLICY, WISH) for _ in range(41)]
    assert [answer.status for answer in answers] == [200] * 40 + [429]
    assert answers[-1].headers["Retry-After"] == "1"
    assert (await site.ask("/api/v1/status")).status == 200
