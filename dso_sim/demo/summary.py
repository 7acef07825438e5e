"""What came of the night, beside the same night charged flat out."""

from datetime import datetime
from itertools import pairwise

from dso_sim.demo.night import ZONE, Night
from gateway.base.errors import FailureError
from gateway.core.limits.timeline import Limit, Timeline, with_limit
from gateway.core.model.localtime import iso
from gateway.frontends.control_socket import Json
from gateway.replay.files import RecordedCharge
from gateway.replay.run import Outcome, flat_out, ledger_of, replay_charge


def summarise(night: Night) -> Json:
    """Returns the night's figures, with the JSON keys of `demo --json`."""
    if not night.history["charges"]:
        raise FailureError("the night passed too fast for this machine: give it more --seconds")
    home = night.config.home
    charge = night.history["charges"][0]
    last = night.samples[-1]
    timeline: Timeline = ()
    for row in night.history["limits"]:
        issued, start, end = (_seconds(row[key]) for key in ("issued", "start", "end"))
        timeline = with_limit(timeline, Limit(issued, start, end, row["limit_w"]))
    plugged_in = _seconds(charge["plugged_in"])
    deadline = charge["deadline"] and _seconds(charge["deadline"])

    def replay_flat_out(energy_wh: float) -> Outcome:
        recorded = RecordedCharge(1, plugged_in, max(deadline or 0.0, last.at), energy_wh)
        return replay_charge(flat_out(home), recorded, ledger_of(home, timeline))

    to_target = replay_flat_out(charge["wanted_kwh"] * 1000) if deadline else None
    # The owner may have moved the target under or beyond what the car got, and only equal charges compare.
    baseline = to_target if to_target and not night.steered else replay_flat_out(last.battery_wh)
    flat_out_ready_at = to_target and to_target.ready_at
    ready_at = charge["ready_at"] and _seconds(charge["ready_at"])
    return {
        "wanted_kwh": charge["wanted_kwh"],
        "delivered_kwh": round(last.battery_wh / 1000, 2),
        "grid_kwh": round(last.grid_wh / 1000, 2),
        "peak_w": round(max(sample.car_w for sample in night.samples)),
        "deadline": charge["deadline"],
        "ready_at": ready_at and iso(round(ready_at), ZONE),
        "met": bool(ready_at and deadline and ready_at <= deadline),
        "still_due": bool(not ready_at and deadline and deadline > last.at),
        "steered": night.steered,
        "cost": charge["cost"],
        # Steps that follow each other are one reduction.
        "reductions": len({limit.start for limit in timeline} - {limit.end for limit in timeline}),
        "reduced_min": round(sum(limit.end - limit.start for limit in timeline) / 60),
        "breaches": len(night.history["breaches"]),
        "appliances": {
            name: {
                "cuts": len(plug.cuts),
                "waited_min": _minutes(night, name, "waiting"),
                "finished": (plug.machine.done_s or 0)
                >= sum(lasts_s for lasts_s, _ in plug.machine.programme),
            }
            for name, plug in night.plugs.items()
        },
        "boiler": {
            "curtailed_min": _minutes(night, "boiler", "curtailed"),
            "shed_min": _minutes(night, "boiler", "shed"),
        },
        "flat_out": {
            "grid_kwh": round(baseline.grid_wh / 1000, 2),
            "peak_w": round(max((power_w for _, power_w in baseline.trace), default=0.0)),
            "ready_at": flat_out_ready_at and iso(round(flat_out_ready_at), ZONE),
            "cost": charge["at_once_cost"],
        },
    }


def _minutes(night: Night, name: str, state: str) -> int:
    """Returns for how long the gateway showed that state while the device was really off."""
    seconds = sum(
        later.at - sample.at
        for sample, later in pairwise(night.samples)
        if sample.states[name] == state and not sample.powers_w[name]
    )
    return round(seconds / 60)


def _seconds(iso_time: str) -> float:
    return datetime.fromisoformat(iso_time).timestamp()
