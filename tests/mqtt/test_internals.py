import aiomqtt
import pytest

from gateway.base.clock import Clock
from gateway.base.errors import FailureError
from gateway.config.load import load_config
from gateway.mqtt.internals import check_library
from gateway.runtime.daemon import run_gateway
from testkit.home import write_config


@pytest.mark.parametrize("attribute", ["_client", "_queue", "_disconnected"])
async def test_the_daemon_refuses_a_library_that_has_renamed_what_it_needs(tmp_path, monkeypatch, attribute):
    class Renamed(aiomqtt.Client):
        def __init__(self, *arguments, **keys):
            super().__init__(*arguments, **keys)
            self.__dict__["_renamed"] = self.__dict__.pop(attribute)

    monkeypatch.setattr(aiomqtt, "Client", Renamed)
    config = load_config(write_config(tmp_path, "mqtt://127.0.0.1:1"))
    with pytest.raises(FailureError, match=f"aiomqtt .* is not supported, .* no '{attribute}'"):
        async with run_gateway(config, Clock()):
            pass


@pytest.mark.parametrize("attribute", ["_sock_recv", "_in_packet"])
async def test_a_paho_that_has_renamed_what_bounds_a_message_is_refused(monkeypatch, attribute):
    client = aiomqtt.Client("localhost")
    paho = client._client
    monkeypatch.delattr(paho if attribute in vars(paho) else type(paho), attribute)
    with pytest.raises(FailureError, match=f"paho-mqtt .* is not supported, .* no '{attribute}'"):
        check_library(client)
