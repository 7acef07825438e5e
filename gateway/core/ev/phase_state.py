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
    other_suits_since: Moment | None = None
    # The car as it was known on three phases.
    car_on_all_phases: Car | None = None
    # A switch has failed, so none is tried until the next plug-in.
    failed: bool = False

    @property
    def is_single(self) -> bool:
        """Whether the charger has confirmed that it is on one phase."""
        return self.wanted == 1 and self.asked_at is None


def ask_for_phases(phase_state: PhaseState, wanted: int, now: float) -> PhaseState:
    return replace(phase_state, wanted=wanted, asked_at=now, other_suits_since=None)


def track_phase_switch(
    phase_state: PhaseState, charger: Charger, car: Car, reading: ChargerReading
) -> tuple[PhaseState, Car]:
    """Returns the phase state after a reading, and the car as it counts against a limit from now on.

    The car counts on one phase only while the charger shows one, and no more are seen to flow.
    """
    if phase_state.wanted is None:
        return phase_state, car
    now = reading.at
    is_switching = phase_state.asked_at is not None
    as_wired = Car(charger.phases, car.peak_volts)
    on_all_phases = replace(phase_state.car_on_all_phases or as_wired, peak_volts=car.peak_volts)

    if reading.phases == phase_state.wanted == 3:
        return PhaseState(switched_at=now, failed=phase_state.failed), on_all_phases
    if reading.phases == phase_state.wanted == 1:
        if is_switching:
            return replace(phase_state, asked_at=None, switched_at=now), Car(1, car.peak_volts)
        if reading.power_w > FLOWING_W and car.phases > 1:
            # The charger says one phase, but more are flowing.
            return ask_for_phases(replace(phase_state, failed=True), 3, now), car
        return phase_state, replace(car, phases=1)

    # The charger does not show what is wanted.
    if phase_state.asked_at is None:
        # It has changed by itself, as after a reboot.
        return ask_for_phases(phase_state, phase_state.wanted, now), on_all_phases
    switch = charger.phase_switch or PhaseSwitch()
    # The last reading can be older than the request.
    if abs(now - phase_state.asked_at) < switch.pause_s + switch.spacing_s + GRACE_S:
        return phase_state, car
    if phase_state.wanted == 1:
        return ask_for_phases(replace(phase_state, failed=True), 3, now), on_all_phases
    # The way back has failed too. It charges as it stands, and the readings will tell on how many phases.
    return PhaseState(switched_at=now, failed=True), as_wired
