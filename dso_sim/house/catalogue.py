"""Every emulated Modbus device, by name."""

from collections.abc import Callable
from functools import partial

from dso_sim.house.meters import AbbB23, Eastron, Gavazzi, Mains, MeterEmulator, ShellyPro3em
from dso_sim.house.models.abb import AbbTerra
from dso_sim.house.models.alfen import AlfenEve
from dso_sim.house.models.base import ChargerEmulator
from dso_sim.house.models.bender import Bender
from dso_sim.house.models.heidelberg import ConnectSolar, Heidelberg
from dso_sim.house.models.keba import KebaP30, KebaP40
from dso_sim.house.models.mennekes import AmtronCompact
from dso_sim.house.models.phoenix import PhoenixEvEth, Wallbe
from dso_sim.house.models.simple_evse import SimpleEvse
from dso_sim.house.models.webasto import VestelEvc04, WebastoNext
from dso_sim.house.wallbox import Wallbox

__all__ = ["CHARGERS", "METERS", "VARIANTS", "ChargerEmulator", "Mains", "MeterEmulator"]

CHARGERS: dict[str, Callable[[Wallbox], ChargerEmulator]] = {
    "heidelberg": partial(Heidelberg, standby_after_s=0),
    "alfen-eve": AlfenEve,
    "keba-p30": KebaP30,
    "keba-p40": KebaP40,
    "abb-terra-ac": AbbTerra,
    "webasto-next": WebastoNext,
    "vestel-evc04": VestelEvc04,
    "mennekes-amtron-compact": AmtronCompact,
    "bender-cc613": Bender,
    "phoenix-ev-eth": PhoenixEvEth,
    "wallbe": Wallbe,
    "wallbe-1a": partial(Wallbe, counts_per_a=1),
    "simple-evse": SimpleEvse,
}

# Other firmware or fittings that the same profile will meet: (key in CHARGERS, maker).
VARIANTS: dict[str, tuple[str, Callable[[Wallbox], ChargerEmulator]]] = {
    "heidelberg-connect-solar": ("heidelberg", ConnectSolar),
    "keba-p40-old-firmware": ("keba-p40", partial(KebaP40, firmware=10200, counts_per_wh=1)),
    "abb-error-in-high-word": ("abb-terra-ac", partial(AbbTerra, error_in_high_word=True)),
    "abb-old-firmware": ("abb-terra-ac", partial(AbbTerra, old_firmware=True)),
    "bender-old-firmware": ("bender-cc613", partial(Bender, old_firmware=True, has_counter=False)),
    "bender-no-readings": ("bender-cc613", partial(Bender, has_meter=False, has_counter=False)),
    "simple-evse-bit-7": (
        "simple-evse",
        lambda box: SimpleEvse(box, stored={2000: 32, 2001: 1, 2005: 0b1000_1001}),
    ),
    "vestel-refuses-failsafe-0": ("vestel-evc04", partial(VestelEvc04, accepts_failsafe_0=False)),
    "phoenix-no-meter": ("phoenix-ev-eth", partial(PhoenixEvEth, has_meter=False, has_counter=False)),
    "mennekes-old-layout": (
        "mennekes-amtron-compact",
        partial(AmtronCompact, layout=0x0101, has_counter=False),
    ),
}

METERS: dict[str, Callable[[Mains], MeterEmulator]] = {
    "eastron-sdm120": partial(Eastron, phases_shown=1),
    "eastron-sdm630": Eastron,
    "eastron-sdm72-v2": partial(Eastron, longest_read=10),
    "eastron-sdm72-v1": partial(Eastron, phases_shown=0, longest_read=10),
    "gavazzi-em340": partial(Gavazzi, longest_read=50),
    "gavazzi-em24-e1": Gavazzi,
    "gavazzi-em24": partial(Gavazzi, longest_read=11, energy_at=0x3E),
    "abb-b23": AbbB23,
    "shelly-pro-3em": ShellyPro3em,
}
