"""The `web` section, the password, and logins."""

import base64
import subprocess

import pytest
from aiohttp.test_utils import make_mocked_request

from gateway.base import passwords
from gateway.config.load import load_config
from gateway.config.web import Web
from gateway.frontends.web.logins import LoginThrottle
from gateway.frontends.web.messages import RefusedError
from gateway.frontends.web.origins import check_host, known_names
from testkit.home import write_config
from testkit.tools import command, run
from testkit.web import PASSWORD, house, write_password

SESSION = "/api/v1/session"


@pytest.mark.parametrize(
    ("section", "listens", "fault"),
    [
        ("", None, None),
        ("web:", "127.0.0.1:8080", None),
        ("web: {listen: 9000}", "127.0.0.1:9000", None),
        ("web: {listen: 'localhost:9000'}", "127.0.0.1:9000", None),
        ("web: {listen: '[::1]:9000'}", "[::1]:9000", None),
        ("web: {listen: '0.0.0.0:9000', password_file: password}", "0.0.0.0:9000", None),
        ("web: {listen: '0.0.0.0:9000'}", "127.0.0.1:9000", "energy-gateway password"),
        ("web: {listen: '[::]:9000'}", "127.0.0.1:9000", "needs a password"),
        ("web: {listen: 'everywhere'}", None, "write 127.0.0.1:8080"),
        ("web: {listen: '127.0.0.1:65536'}", None, "not an IP address and a port"),
        ("web: {password_file: plain}", None, "never the password as plain text"),
        ("web: {listen: '0.0.0.0:9000', password_file: absent}", None, "cannot be read"),
    ],
)
def test_a_fault_in_the_section_fails_check_but_opens_nothing(tmp_path, section, listens, fault):
    write_password(tmp_path)
    (tmp_path / "plain").write_text(PASSWORD)
    path = write_config(tmp_path, extra=section)
    web, checked = load_config(path).web, run("energy-gateway", "check", "--config", path)
    assert (web and str(web)) == listens
    assert checked.returncode == (2 if fault else 0)
    assert (fault or "") in checked.stderr
    assert PASSWORD not in checked.stderr


def test_on_the_home_network_any_address_is_a_name_of_the_gateway():
    request = make_mocked_request("GET", "/", {"Host": "192.168.1.5:8080"})
    wide, local = Web("0.0.0.0", 8080), Web("127.0.0.1", 8080)
    check_host(request, wide, known_names(wide))
    with pytest.raises(RefusedError, match="not a name of this gateway"):
        check_host(request, local, known_names(local))


def test_the_command_stores_only_a_hash_where_the_service_finds_it(tmp_path, monkeypatch):
    path = write_config(tmp_path, extra="web: {password_file: credentials/web}")
    file, setting = tmp_path / "credentials/web", command("energy-gateway", "password", "--config", path)
    assert subprocess.run(setting, input=f"{PASSWORD}\n".encode(), capture_output=True).returncode == 0
    refused = subprocess.run(setting, input=b"short\n", capture_output=True)
    assert (refused.returncode, b"8 to 256" in refused.stderr) == (2, True)
    assert (PASSWORD in file.read_text(), file.stat().st_mode & 0o777) == (False, 0o600)

    file.rename(tmp_path / "credentials_web")
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    assert passwords.matches(PASSWORD, load_config(path).web.password_hash)


async def test_nothing_of_the_house_is_open_and_scripts_can_come_in(tmp_path, log_file):
    async with house(tmp_path, web=write_password(tmp_path)) as home, home.running():
        site = home.site
        for path in ("status", "chart", "history", "history/charges.csv"):
            assert (await site.ask(f"/api/v1/{path}")).refusal == (401, "password")
        assert (await site.command("run-now")).status == 401
        assert [(await site.ask(path)).status for path in ("/", "/healthz", "/metrics")] == [200, 200, 401]
        assert (await site.ask("/%6detrics")).status == 401
        basic = base64.b64encode(f"anyone:{PASSWORD}".encode())
        for header, status in (
            (b"Bearer wrong", 401),
            (b"Basic \xff=", 401),
            (b"Bearer " + (tmp_path / "password").read_bytes(), 401),
            (b"Basic " + basic, 200),
            (b"Bearer " + PASSWORD.encode(), 200),
            (b"Bearer wrong", 401),
        ):
            assert (await site.ask("/metrics", Authorization=header)).status == status
    assert "wrong password" in log_file.read_text()
    assert PASSWORD not in log_file.read_text()


async def test_a_session_lasts_until_logging_out_or_a_new_password(tmp_path):
    async def log_in():
        cookie = (await site.ask(SESSION, {"password": PASSWORD})).headers["Set-Cookie"]
        assert "HttpOnly; SameSite=Strict" in cookie
        return cookie.split(";")[0]

    async def admits(*cookies):
        return [(await site.ask("/api/v1/status", Cookie=f"a=b; {one}")).status == 200 for one in cookies]

    async with house(tmp_path, web=write_password(tmp_path)) as home:
        site = home.site
        async with home.running():
            kept, ended = await log_in(), await log_in()
            assert await admits(kept, ended, kept[:-1]) == [True, True, False]
            await site.ask(SESSION, method="DELETE", Cookie=ended)
        assert kept.split("=")[1] not in (tmp_path / "state/web-sessions.json").read_text()
        async with home.running():
            assert await admits(kept, ended) == [True, False]
        write_password(tmp_path, "another password")
        async with home.running():
            assert await admits(kept) == [False]


async def test_wrong_passwords_are_throttled_for_that_address(tmp_path):
    async with house(tmp_path, web=write_password(tmp_path)) as home, home.running():
        site = home.site
        answers = [await site.ask(SESSION, {"password": word}) for word in [*"abcde", PASSWORD]]
        assert [answer.status for answer in answers] == [401] * 5 + [429]
        assert 0 < int(answers[-1].headers["Retry-After"]) <= 60
        assert (await site.ask("/metrics", Authorization=f"Bearer {PASSWORD}".encode())).status == 429
        assert (await site.ask(SESSION, {"password": PASSWORD}, source="127.0.0.2")).status == 200


async def test_many_addresses_are_throttled_together_but_do_not_lock_the_owner_out(monkeypatch):
    now = 0.0
    monkeypatch.setattr("gateway.frontends.web.rates.monotonic", lambda: now)
    throttle = LoginThrottle(passwords.hash_password(PASSWORD, rounds=10))

    async def status(password, peer):
        try:
            return await throttle.check(password, peer) or 200
        except RefusedError as refusal:
            return refusal.response.status

    assert await status(PASSWORD, "owner") == 200
    assert [await status("wrong", str(peer)) for peer in range(22)] == [401] * 20 + [429] * 2
    assert await status(PASSWORD, "owner") == 200
    for peer in range(1000):
        now += 16
        assert await status("wrong", f"later {peer}") == 401
    assert len(throttle._wrong_by) == 256
