"""The profile format, on models that are not built in."""

import struct

import pytest

from dso_sim.house.chargers import serve_tcp, sim_device
from gateway.base.clock import Clock
from gateway.base.errors import BadInputError
from gateway.config.load import load_config
from gateway.devices.modbus.profile import Profile, read_profile
from gateway.devices.modbus.registers import Register, decode, encode
from gateway.runtime.daemon import run_gateway
from testkit.home import charger, write_config
from testkit.tools import ROOT, run, until


class Amtron:
    """A Mennekes Amtron Compact: a heartbeat, a release, and a set-point of 0 that means no limit."""

    def __init__(self):
        self.held = {0x0100: 3, 0x0302: 0, 0x0303: 0, 0x0512: 0, 0x0513: 0, 0x0D05: 0}
        self.writes = []

    def registers(self, function):
        return self.held if function == 3 else {}

    def write(self, function, address, words):
        self.held.update(enumerate(words, start=address))
        value = struct.unpack(">f", struct.pack(">2H", *words))[0] if len(words) == 2 else words[0]
        self.writes.append((address, value))
        return function == (16 if len(words) == 2 else 6)


async def test_the_example_in_the_docs_drives_its_charger(tmp_path):
    example = (ROOT / "docs/profiles.md").read_text().split("```yaml")[1].split("```")[0]
    (tmp_path / "amtron.yaml").write_text(example)
    amtron = Amtron()
    async with serve_tcp(sim_device(amtron, unit=50)) as port:
        config = load_config(write_config(tmp_path, garage=charger(port, "amtron.yaml")))
        async with run_gateway(config, Clock()):
            await until(lambda: amtron.writes.count((0x0D00, 0x55AA)) >= 2 and (0x0D05, 1) in amtron.writes)
    assert amtron.writes[0] == (0x0D00, 0x55AA)
    assert {value for address, value in amtron.writes if address == 0x0302} == {6, 16}
    assert amtron.writes[-2:] == [(0x0D05, 0), (0x0302, 6)]


@pytest.mark.parametrize(
    ("keys", "words", "value"),
    [
        ({"type": "u32", "scale": 0.001}, [0x00A8, 0x7500], 11040),
        ({"type": "i32", "word_order": "low_first"}, [0xFFFE, 0xFFFF], -2),
        ({"type": "u32", "bits": [8, 14]}, [0x0000, 0x8401], 4),
        ({"type": "u32", "no_value": ["0xFFFFFFFF"]}, [0xFFFF, 0xFFFF], None),
        ({"type": "u64", "scale": 10}, [0, 0, 1, 0], 655360),
        ({"type": "f32"}, [0x7FC0, 0x0000], None),
        ({"type": "ascii"}, [0x0043], "C"),
    ],
)
def test_the_encodings_that_chargers_use(keys, words, value):
    assert decode(Register(address=0, **keys), words) == value


def test_a_current_is_written_in_the_registers_own_unit():
    assert encode(Register(address=0, type="u32", scale=0.001), 6.3) == [0, 6300]
    assert encode(Register(address=0, type="f32", word_order="low_first"), 16) == [0, 0x4180]


def test_a_faulty_profile_names_each_line(tmp_path):
    path = tmp_path / "mine.yaml"
    path.write_text(
        "name: Mine\n"
        "registers: {state: {address: 1, table: input}, setpoint: {address: 2, scale: 0.0001}}\n"
        "states: [{is: no_car, when: {stat: [1]}}]\n"
        "charge: [{write: setpoint, value: current}]\n"
        "pause: [{write: state, value: 0}]\n"
    )
    with pytest.raises(BadInputError) as raised:
        read_profile(path, Profile)
    assert str(raised.value).replace(f"{path}:", "").splitlines() == [
        "3: states.0: no register is named 'stat': did you mean 'state'?",
        "4: charge.0: 32 does not fit a register of type u16",
        "5: pause.0: an input register cannot be written: name a holding register or a coil",
    ]


@pytest.mark.parametrize(("max_current", "fits"), [("13 A", True), ("16 A", False)])
def test_check_refuses_a_rescale_that_cannot_be_written_but_the_daemon_can_start(tmp_path, max_current, fits):
    built = (ROOT / "gateway/devices/modbus/profiles/simple-evse.yaml").read_text()
    (tmp_path / "own.yaml").write_text(built.replace("scale: 0.01", "scale: 0.0002"))
    path = write_config(tmp_path, garage=charger(502, "own.yaml", max_current=max_current))
    assert load_config(path).load_names
    checked = run("energy-gateway", "check", "--config", path)
    assert checked.returncode == (0 if fits else 2)
    assert fits or "check the 'rescale' of 'setpoint'" in checked.stderr
