"""A charger that can switch between one and three phases: which it is on, and what that makes of the car."""

from dataclasses import dataclass, replace

from gateway.core.ev.car import FLOWING_W, Car
from gateway.core.model.readings import Reading
from gateway.core.settings import Charger, PhaseSwitch

# What a switch may take beyond the model's own pause and spacing.
GRACE_S = 120.0


@dataclass(frozen=True, slots=True)
class Phasing:
    # None while the gateway leaves the phases alone: they are as wired.
    wanted: int | None = None
    # Since when the device has not shown what is wanted.
    asked_at: float | None = None
    switched_at: float | None = None
    # Since when the surplus has suited the other number better.
    leaning_since: float | None = None
    # The car as it was known on three phases.
    whole_car: Car | None = None
    # A switch has failed, so none is tried until the next plug-in.
    failed: bool = False

    @property
    def is_single(self) -> bool:
        return self.wanted == 1 and self.asked_at is None


def asked(phasing: Phasing, wanted: int, now: float) -> Phasing:
    return replace(phasing, wanted=wanted, asked_at=now, leaning_since=None)


def followed(phasing: Phasing, charger: Charger, car: Car, reading: Reading) -> tuple[Phasing, Car]:
    """The car counts on one phase only while the charger shows one, and no more are seen to flow."""
    if phasing.wanted is None:
        return phasing, car
    switch, now = charger.phase_switch or PhaseSwitch(), reading.at
    whole = replace(phasing.whole_car or Car(charger.phases, car.peak_volts), peak_volts=car.peak_volts)
    if reading.phases == phasing.wanted == 3:
        return Phasing(switched_at=now, failed=phasing.failed), whole
    if reading.phases == phasing.wanted:
        if reading.power_w > FLOWING_W and car.phases > 1 and phasing.asked_at is None:
            return asked(replace(phasing, failed=True), 3, now), car
        if phasing.asked_at is not None:
            return replace(phasing, asked_at=None, switched_at=now), Car(1, car.peak_volts)
        return phasing, replace(car, phases=1)
    if phasing.asked_at is None:
        return asked(phasing, phasing.wanted, now), whole  # as after a reboot
    # The last reading can be older than the request.
    if abs(now - phasing.asked_at) < switch.pause_s + switch.spacing_s + GRACE_S:
        return phasing, car
    if phasing.wanted == 1:
        return asked(replace(phasing, failed=True), 3, now), whole
    # It charges as it stands, and the readings will tell on how many phases.
    return Phasing(switched_at=now, failed=True), Car(charger.phases, car.peak_volts)
