"""The sentence for each of the core's reasons, and for a car's outlook. No code reads these sentences."""

from collections.abc import Mapping
from datetime import tzinfo
from math import ceil

from gateway.core.ev.planning.outlook import Outlook
from gateway.core.model.localtime import spoken
from gateway.core.model.readings import ChargerCommand
from gateway.core.model.reasons import Code, Reason

# For `str.format`, with the reason's parameters.
SENTENCES: Mapping[Code, str] = {
    "contract_maximum": "the contract's maximum of {power_kw:g} kW",
    "operator_limit": "the operator's limit of {power_kw:g} kW",
    "main_fuse": "the main fuse",
    "safe_current": "the safe current for a silent meter",
    "feed": "the feed",
    "imbalance": "the bound on imbalance",
    "offline": "{cause}",
    "rests_until": "rests until {until:%H:%M}, to keep the minimum pause",
    "minimum_run": "keeping the minimum run",
    "has_room": "there is room for it",
    "no_room": "{bound} leaves no room for it",
    "run_now": "the owner said to run now",
    "opted_out": "the owner has opted out for today",
    "no_car": "no car is plugged in",
    "charger_fault": "the charger reports a fault, or is locked",
    "target_reached": "the target is reached",
    "never_room_for_lowest_current": "there is no room for the lowest current",
    "no_room_for_lowest_current": "{bound} leaves no room for the lowest current",
    "held_down": "held down by {bound}",
    "sharing": "sharing {bound} with other loads",
    "draws_too_much": "it takes more than the limit or the fuse allows",
    "ignores_set_point": "the charger ignores its set-point",
    "switching_to_one_phase": "switching to one phase",
    "switching_to_three_phases": "switching to three phases",
    "waking": "nothing flows: withdrawing the offer for a moment to wake the car",
    "car_may_be_full": "the car has stopped by itself, and may charge again when it likes",
    "car_may_be_asleep": "the car takes no power: it may be asleep, full or on a timer of its own",
    "waiting_for_calm": "interrupted often: waiting for the limits to settle, while the deadline allows",
    "measuring_phases": "a short run, to see how many phases the car uses",
    "target_dropped": (
        "the target of {energy_kwh:g} kWh by {deadline:%a %H:%M} was dropped, as the car was unplugged"
    ),
    "target_expired": (
        "the target of {energy_kwh:g} kWh by {deadline:%a %H:%M} was dropped, as no car came before then"
    ),
    "policy_fastest": "flat out, by the policy 'fastest'",
    "most_efficient_current": "at the car's most efficient current",
    "charge_now": "flat out, as the owner said to run now",
    "solar_surplus": "from the solar surplus",
    "passing_cloud": "at the lowest current, in case the cloud passes",
    "waiting_for_sun": "waiting for a solar surplus",
    "buying_for_deadline": "buying what the deadline needs, in the cheapest hours",
    "waiting_for_cheaper_hours": "waiting for cheaper hours",
    "cheapest_hours": "in the cheapest hours that keep the deadline",
    "awaiting_plan": "waiting for the site's plan",
    "fallback_no_meter": "there is no grid meter, so as 'threshold'",
    "fallback_no_prices": "prices are missing or stale, so as 'threshold'",
    "fallback_clock": "the clock may be wrong",
    "threshold_current": "at the lowest efficient current that is on time in the worst case",
    "raised_for_deadline": "raised to keep the deadline, as waiting longer is not safe",
    "flat_out_no_time": "flat out, as the worst case leaves no time to spare",
    "flat_out_no_target": "flat out, as no target is set",
    "flat_out_late": "flat out, as the deadline has passed",
    "flat_out_no_contract": "flat out, as there is no contract",
    "flat_out_no_worst_case": "flat out, as there is no worst case to plan for",
    "flat_out_short_cuts": "flat out, as the operator sends cuts shorter than the minimum pause",
    "making_way": "flat out, to make way for a car that is at risk",
    "flat_out_for_site": "flat out, as the cars together have no time to spare",
    "asking_operator": "asking the operator",
    "admitted": "admitted by the operator",
    "told_to_wait": "the operator asks it to wait",
    "queued": "queued for the operator's release",
    "released": "released by the operator",
    "operator_silent": "the operator is silent",
    "waited_longest": "it has waited as long as it may",
    "deadline_ends_wait": "its deadline allows no more waiting",
    "car_queued": "{why}, while the deadline allows",
    "car_released": "flat out, as one block: {why}",
    "heater_curtailed": "the operator's demand response signal",
    "car_curtailed": "curtailed by the operator's demand response signal, while the deadline allows",
    "sits_out": "it sits demand response out: {why}",
    "off_too_long": "it was off for {periods:g} periods in a row",
    "share_too_low": "it has had no more than {share:.0%} of its power lately",
    "temperature_unknown": "its temperature is not known",
    "too_cold": "it is colder than {celsius:g} °C",
    "too_warm": "it is warmer than {celsius:g} °C",
    "no_cycle": "no cycle is running",
    "began_unseen": "it may have been running already",
    "would_not_resume": "it has been started, and would not resume after a cut",
    "gateway_stopped": "the gateway was stopped",
    "cannot_switch": "it cannot be switched",
    "switched_on_unseen": "it may have been switched on while out of sight",
    "ran_on_unseen": "it may have run on while out of sight",
    "switched_on_by_hand": "it was switched on by hand, or by its timer",
    "cycle_may_exceed": "it may exceed {bound}, as a running cycle is never interrupted",
    "stuck_on": "it was not seen to switch off, so it counts as on",
    "meter_not_read": "not read yet",
    "meter_stale": "its last reading is too old",
    "meter_frozen": "its values stood still when they should have moved: restart it, or its bridge",
    "meter_not_following": "it does not follow the chargers' power: check that it measures the whole house",
    "no_target": "no target is set",
    "no_contract": "no guarantee without a contract, as limits may come at any time",
    "clock_in_doubt": "no guarantee while the clock may be wrong",
    "charger_silent": "the charger does not answer",
    "charger_reports_fault": "the charger reports a fault",
    "car_takes_nothing": "the car takes no power",
    "car_is_slower": "the car charges more slowly than planned",
    "car_seems_full": "the car seems full",
    "phase_switch_failed": "the charger failed to switch its phases",
    "meter_unreliable": "the grid meter cannot be relied on: {why}",
    "contract_broken": "the operator has broken the contract",
    "no_room_to_charge": "the house leaves no room for the lowest current",
    "other_loads_take_more": "the rest of the house takes more than the plan allows for",
    "short_cuts": "the operator sends cuts shorter than the minimum pause",
    "being_planned": "the site's plan is being made",
    "other_cars_take_the_rest": "the other cars may leave too little for it",
    "new_car": "a car has been plugged in at {load}",
    "new_target": "the car at {load} has a new target",
    "less_room": "charging has fallen behind, or the rest of the house takes more",
}


def say(reason: Reason) -> str:
    params = {
        name: say(value) if isinstance(value, Reason) else value for name, value in reason.params.items()
    }
    return SENTENCES[reason.code].format(**params)


def say_charger(command: ChargerCommand) -> str:
    """Returns a charger's reason, after whatever keeps it from following its set-point or its policy."""
    text = say(command.reason)
    if command.insist:
        text = f"{SENTENCES['ignores_set_point']}; {text}"
    return f"{say(command.fallback)}: {text}" if command.fallback else text


def say_outlook(outlook: Outlook, now: float, zone: tzinfo) -> str:
    cause = say(outlook.cause) if outlook.cause else ""
    late, short = _minutes(outlook.late_s or 0.0), _kwh(outlook.short_wh or 0.0)
    if outlook.ready_at is not None:
        ready = f"ready at {spoken(outlook.ready_at, now, zone)}"
        return f"{ready}, {late} late" if outlook.late_s else ready
    if outlook.guaranteed_by is not None:
        guaranteed = f"guaranteed by {spoken(ceil(outlook.guaranteed_by / 60) * 60, now, zone)}"
        return f"{guaranteed}, later than before: {cause}" if cause else guaranteed
    if outlook.verdict == "late":
        return f"late by {late}, {short} to go"
    if outlook.verdict == "at_risk":
        risk = f"at risk: {short} short in the worst case"
        return f"{risk}: {cause}" if cause else risk
    return cause


def _kwh(energy_wh: float) -> str:
    """Rounds up to a tenth, so that a shortfall is never shown as none."""
    return f"{max(1, ceil(energy_wh / 100 - 1e-6)) / 10:g} kWh"


def _minutes(seconds: float) -> str:
    return f"{ceil(seconds / 60)} min"
