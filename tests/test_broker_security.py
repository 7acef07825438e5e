import subprocess

import pytest

from gateway.clock import Clock
from gateway.config.load import load_config
from gateway.daemon import run_gateway
from tests.support.home import write_config
from tests.support.mosquitto import Mosquitto
from tests.support.tools import run, tool, until

PASSWORD = "correct horse"


@pytest.fixture
def guarded(tmp_path):
    """A broker that wants TLS and a password."""
    for name in ("broker", "stranger"):
        subject = ["-subj", "/CN=test", "-addext", "subjectAltName=IP:127.0.0.1"]
        key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-keyout", f"{name}.key"]
        request = [tool("openssl"), "req", "-x509", *key, *subject, "-out", f"{name}.pem"]
        subprocess.run(request, cwd=tmp_path, check=True, capture_output=True)
    subprocess.run([tool("mosquitto_passwd"), "-c", "-b", tmp_path / "users", "home", PASSWORD], check=True)
    (tmp_path / "right").write_text(PASSWORD + "\r\n")
    (tmp_path / "wrong").write_text(PASSWORD + " battery")
    files = f"certfile {tmp_path}/broker.pem\nkeyfile {tmp_path}/broker.key\npassword_file {tmp_path}/users"
    with Mosquitto(tmp_path, files) as broker:
        yield f"mqtts://127.0.0.1:{broker.port}"


def gateway_with(folder, url, password_file, ca_file):
    link = f"operator: {{url: '{url}', username: home, password_file: {password_file}, ca_file: {ca_file}}}"
    return run_gateway(load_config(write_config(folder, extra=link)), Clock())


async def test_a_limit_over_tls_with_a_password(tmp_path, guarded):
    login = (
        "--username",
        "home",
        "--password-file",
        tmp_path / "right",
        "--ca-file",
        tmp_path / "broker.pem",
    )
    run("dso-sim", "send", "--broker", guarded, "--home", "home-1", "--limit", "4,2kW", "--for", "1h", *login)
    async with gateway_with(tmp_path, guarded, "right", "broker.pem") as gateway:
        assert await until(lambda: gateway.status()["limit_w"]) == 4200


@pytest.mark.parametrize(
    ("password_file", "ca_file", "cause"),
    [
        ("wrong", "broker.pem", "Not authorized"),
        ("right", "stranger.pem", "CERTIFICATE"),
        ("lost", "broker.pem", "lost"),
    ],
)
async def test_a_refusal_is_named_and_the_password_is_not(
    tmp_path, guarded, log_file, password_file, ca_file, cause
):
    async with gateway_with(tmp_path, guarded, password_file, ca_file) as gateway:
        assert cause in await until(lambda: gateway.status()["operator"]["problem"])
    assert cause in log_file.read_text()
    assert PASSWORD not in log_file.read_text()
