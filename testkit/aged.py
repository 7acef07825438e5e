"""A journal as years of a busy house leave it."""

from contextlib import closing

from gateway.core.ev.car import Car
from gateway.core.ev.energy import Tally
from gateway.core.ev.session import Session, Target
from gateway.core.limits.contract import Breach
from gateway.core.limits.timeline import Limit
from gateway.core.state import HomeState
from gateway.journal.schema import DAY_S
from gateway.journal.store import open_journal
from gateway.journal.usage import BIN_S, Bin


async def age(state_dir, start, days, keep_days, limits_a_day=240):
    """Each day is written and pruned as the recorder does it."""
    journal, _ = open_journal(state_dir, 0, start)
    step_s = DAY_S / limits_a_day
    with closing(journal):
        for day in range(days):
            begins = start + day * DAY_S
            journal.add_day(begins)
            journal.prune(begins - keep_days * DAY_S, keep_days)
            for number in range(limits_a_day):
                at = begins + number * step_s
                limit = Limit(at, at, at + step_s, 11_000 - number if number % 10 else 0)
                journal.add_limit("message", limit, at)
                journal.add_measured(limit, step_s, 300.5, 7000.5, 0.0)
                journal.add_decision(at, "garage", "charging", "held down by the operator's limit of 7 kW")
                journal.add_decision(at, "boiler", "shed", "the operator's limit leaves no room for it")
                last = at - at % BIN_S
                journal.save_bin(Bin(last, {"garage": BIN_S}, {"garage": 500.5}))
            journal.add_breach(Breach(begins - DAY_S, "over_budget", begins - DAY_S, 0))
            for load in ("garage", "street"):
                charge = Session(begins, Target(2e4, at), Tally(at, 22_000.5, 20_000.5), Car(3, 230))
                journal.save_charge(load, charge, at)
            journal.save_state(HomeState())
            assert await journal.flush()
