"""What is lawful, and what charging flat out achieves, worked out on slots. Shares no logic with the core."""

from itertools import groupby
from math import floor

from gateway.core.limits.timeline import Limit
from gateway.replay.files import RecordedCharge
from gateway.replay.run import ledger_of, replay_charge
from testkit.bench import EVENING


def is_lawful(contract, signal, slot_s):
    """`signal` has the allowed power in each slot."""
    slots = round(contract.window_s / slot_s)
    budget = (contract.max_power_w - contract.min_power_w) * contract.max_reduction_s / slot_s
    cuts = [contract.max_power_w - allowed for allowed in signal]
    within = all(sum(cuts[max(0, end - slots) : end]) <= budget + 1e-6 for end in range(1, len(cuts) + 1))
    return within and min(signal, default=contract.min_power_w) >= contract.min_power_w


def made_lawful(contract, wishes, slot_s):
    """Grants each wished cut if the window can still bear it."""
    slots = round(contract.window_s / slot_s)
    budget = (contract.max_power_w - contract.min_power_w) * contract.max_reduction_s / slot_s
    cuts = []
    for allowed in wishes:
        cut = contract.max_power_w - min(contract.max_power_w, max(contract.min_power_w, allowed))
        cuts.append(cut if sum(cuts[max(0, len(cuts) + 1 - slots) :]) + cut <= budget else 0)
    return [max(contract.min_power_w, contract.max_power_w - cut) for cut in cuts]


def flat_out_wh(charger, signal, slot_s):
    """The minimum pause is a whole number of slots."""
    per_amp = charger.phases * charger.voltage_v
    energy_wh, running, paused_s = 0.0, False, charger.min_pause_s
    for allowed in signal:
        steps = floor(
            (min(allowed / per_amp, charger.max_current_a) - charger.min_current_a) / charger.step_a + 1e-9
        )
        if steps >= 0 and (running or paused_s >= charger.min_pause_s):
            power_w = (charger.min_current_a + steps * charger.step_a) * per_amp
            energy_wh += charger.efficiency.battery_w(power_w) * slot_s / 3600
            running, paused_s = True, 0
        else:
            running, paused_s = False, paused_s + slot_s
    return energy_wh


def charged(home, past, signal, slot_s, energy_wh):
    """The core's outcome, with the plug-in between `past` and `signal`."""
    at, limits = EVENING - len(past) * slot_s, []
    for allowed, slots in groupby([*past, *signal]):
        end = at + len(list(slots)) * slot_s
        if allowed < home.contract.max_power_w:
            limits.append(Limit(at, at, end, allowed))
        at = end
    return replay_charge(home, RecordedCharge(1, EVENING, at, energy_wh), ledger_of(home, tuple(limits)))


def stays_within(outcome, signal, slot_s):
    ends = [at for at, _ in outcome.trace[1:]]
    return all(
        power_w <= allowed + 1e-6
        for (start, power_w), end in zip(outcome.trace, ends, strict=False)
        for allowed in signal[int((start - EVENING) // slot_s) : -int((EVENING - end) // slot_s)]
    )
