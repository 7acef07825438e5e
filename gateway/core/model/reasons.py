"""Why the core has decided something: a code with parameters. `gateway.owner.wording` makes the sentence.

The codes are shown as `reason_code` and are stored, so a code that has been released keeps its name.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal

Code = Literal[
    # Where a bound on power comes from.
    "contract_maximum",
    "operator_limit",
    "main_fuse",
    "safe_current",
    "feed",
    "imbalance",
    # Any load. `bound` is one of the above.
    "offline",
    "rests_until",
    "minimum_run",
    "has_room",
    "no_room",
    "run_now",
    "opted_out",
    # A charger.
    "no_car",
    "charger_fault",
    "target_reached",
    "never_room_for_lowest_current",
    "no_room_for_lowest_current",
    "held_down",
    "sharing",
    "draws_too_much",
    "ignores_set_point",
    "switching_to_one_phase",
    "switching_to_three_phases",
    "waking",
    "car_may_be_full",
    "car_may_be_asleep",
    "waiting_for_calm",
    "measuring_phases",
    # Warnings about a charger.
    "target_dropped",
    "target_expired",
    # What a charger's policy would like.
    "policy_fastest",
    "most_efficient_current",
    "charge_now",
    "solar_surplus",
    "passing_cloud",
    "waiting_for_sun",
    "buying_for_deadline",
    "waiting_for_cheaper_hours",
    "cheapest_hours",
    "awaiting_plan",
    # Why a charger does not follow its policy.
    "fallback_no_meter",
    "fallback_no_prices",
    "fallback_clock",
    # What the deadline needs.
    "threshold_current",
    "raised_for_deadline",
    "flat_out_no_time",
    "flat_out_no_target",
    "flat_out_late",
    "flat_out_no_contract",
    "flat_out_no_worst_case",
    "flat_out_short_cuts",
    "making_way",
    "flat_out_for_site",
    # Admission control and DDLS. `why` is the ticket's reason.
    "asking_operator",
    "admitted",
    "told_to_wait",
    "queued",
    "released",
    "operator_silent",
    "waited_longest",
    "deadline_ends_wait",
    "car_queued",
    "car_released",
    # PDR. `why` is the reason for taking no part.
    "heater_curtailed",
    "car_curtailed",
    "sits_out",
    "off_too_long",
    "share_too_low",
    "temperature_unknown",
    "too_cold",
    "too_warm",
    # An appliance.
    "no_cycle",
    "began_unseen",
    "would_not_resume",
    "gateway_stopped",
    "cannot_switch",
    "switched_on_unseen",
    "ran_on_unseen",
    "switched_on_by_hand",
    # Warnings about a switched load.
    "cycle_may_exceed",
    "stuck_on",
    # Why the grid meter cannot be relied on, besides `offline`.
    "meter_not_read",
    "meter_stale",
    "meter_frozen",
    "meter_not_following",
    # Why a car has no guarantee.
    "no_target",
    "no_contract",
    "clock_in_doubt",
    "charger_silent",
    "charger_reports_fault",
    "car_takes_nothing",
    "car_is_slower",
    "car_seems_full",
    "phase_switch_failed",
    "meter_unreliable",
    "contract_broken",
    "no_room_to_charge",
    "other_loads_take_more",
    "short_cuts",
    "being_planned",
    "other_cars_take_the_rest",
    # Why a guaranteed time has moved later, or has been withdrawn.
    "new_car",
    "new_target",
    "less_room",
]


@dataclass(frozen=True, slots=True)
class Reason:
    code: Code
    # A time is given in the home's zone, so that it can be worded as it stands.
    params: Mapping[str, "float | str | datetime | Reason"] = field(default_factory=dict, hash=False)
