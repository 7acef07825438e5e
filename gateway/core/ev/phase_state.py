"""A charger that can switch between one and three phases: which it is on, and what that makes of the car."""

from dataclasses import dataclass, replace

from gateway.core.ev.car import FLOWING_W, Car
from gateway.core.model.moments import Moment
from gateway.core.model.readings import ChargerReading
from gateway.core.settings import Charger, PhaseSwitch

# What a switch may take beyond the model's own pause and spacing.
GRACE_S = 120.0


@dataclass(frozen=True, slots=True)
class PhaseState:
    # None while the gateway leaves the phases alone: they are as wired.
    wanted: int | None = None
    # Since when the device has not shown what is wanted.
    asked_at: Moment | None = None
    switched_at: Moment | None = None
    # Since when the surplus has suited the other number better.
    leaning_since: Moment | None = None
    # The car as it was known on three phases.
    whole_car: Car | None = None
    # A switch has failed, so none is tried until the next plug-in.
    failed: bool = False

    @property
    def is_single(self) -> bool:
        return self.wanted == 1 and self.asked_at is None


def asked(phase_state: PhaseState, wanted: int, now: float) -> PhaseState:
    return replace(phase_state, wanted=wanted, asked_at=now, leaning_since=None)


def followed(
    phase_state: PhaseState, charger: Charger, car: Car, reading: ChargerReading
) -> tuple[PhaseState, Car]:
    """The car counts on one phase only while the charger shows one, and no more are seen to flow."""
    if phase_state.wanted is None:
        return phase_state, car
    switch, now = charger.phase_switch or PhaseSwitch(), reading.at
    whole = replace(phase_state.whole_car or Car(charger.phases, car.peak_volts), peak_volts=car.peak_volts)
    if reading.phases == phase_state.wanted == 3:
        return PhaseState(switched_at=now, failed=phase_state.failed), whole
    if reading.phases == phase_state.wanted:
        if reading.power_w > FLOWING_W and car.phases > 1 and phase_state.asked_at is None:
            return asked(replace(phase_state, failed=True), 3, now), car
        if phase_state.asked_at is not None:
            return replace(phase_state, asked_at=None, switched_at=now), Car(1, car.peak_volts)
        return phase_state, replace(car, phases=1)
    if phase_state.asked_at is None:
        return asked(phase_state, phase_state.wanted, now), whole  # as after a reboot
    # The last reading can be older than the request.
    if abs(now - phase_state.asked_at) < switch.pause_s + switch.spacing_s + GRACE_S:
        return phase_state, car
    if phase_state.wanted == 1:
        return asked(replace(phase_state, failed=True), 3, now), whole
    # It charges as it stands, and the readings will tell on how many phases.
    return PhaseState(switched_at=now, failed=True), Car(charger.phases, car.peak_volts)
