"""When the clock is set, all that the core remembers moves with it, so that no duration changes.

A jump that makes up for a power cut is different, since that time has really passed. What happened before the
cut was dated rightly and stays, so that a wait or a pause is not made longer by the time without power.
"""

from dataclasses import dataclass, replace
from math import inf

from gateway.core.ev.energy import out_of_sight
from gateway.core.ev.session import ChargerState, Session, usual_target
from gateway.core.model.moments import shift_moments
from gateway.core.settings import Charger, Home
from gateway.core.state import HomeState

# After a power cut, the last readings are dated back by this much, so that they count as out of sight.
_LONG_AGO_S = 86400.0
_UNSEEN_S = 180.0


@dataclass(frozen=True, slots=True)
class Jump:
    by_s: float
    # If the jump makes up for a power cut: when the host came back, by the clock before the jump.
    booted_at: float | None = None

    @property
    def wrong_since(self) -> float:
        """The moment after which things were dated by the wrong clock."""
        return self.booted_at if self.booted_at is not None and self.by_s > 0 else -inf


def after_jump(home: Home, state: HomeState, jump: Jump) -> HomeState:
    """Returns the state after the clock has been set, with every wrongly dated moment moved by as much."""
    after = shift_moments(replace(state, plan=None), jump.by_s, after=jump.wrong_since)
    chargers = dict(after.chargers)
    for charger in home.chargers:
        load = chargers.get(charger.name)
        if load and load.session and (before := state.chargers[charger.name].session):
            chargers[charger.name] = replace(load, session=_redate_session(home, charger, load, before, jump))
    return replace(after, chargers=chargers)


def after_power_cut(state: HomeState) -> HomeState:
    """Returns the state after a power cut of unknown length.

    A washer may have been started meanwhile and a charger may have gone on, so all count as long unseen.
    """
    appliances = {
        name: replace(load, seen_at=load.seen_at and load.seen_at - _LONG_AGO_S)
        for name, load in state.appliances.items()
    }
    chargers = dict(state.chargers)
    for name, load in state.chargers.items():
        if departure := load.departure:
            chargers[name] = replace(load, departure=replace(departure, at=departure.at - _UNSEEN_S))
        if session := load.session:
            tally = session.tally
            tally = replace(tally, at=tally.at - _UNSEEN_S, counter_at=tally.counter_at - _LONG_AGO_S)
            chargers[name] = replace(load, session=replace(session, tally=tally))
    return replace(state, appliances=appliances, chargers=chargers)


def _redate_session(home: Home, charger: Charger, load: ChargerState, before: Session, jump: Jump) -> Session:
    """Returns the session by the new clock, with no plan, and with its usual target worked out anew.

    That target came from the time of the plug-in, which was as wrong as the clock.
    """
    session = shift_moments(before, jump.by_s, after=jump.wrong_since)
    session = replace(session, schedule=None, promise=None, best_guarantee=None)
    began = before.plugged_in + before.misdated_s
    if began < jump.wrong_since:
        # The car may have been away during the power cut.
        tally = replace(out_of_sight(session.tally), at=before.tally.at)
        return replace(session, tally=tally)
    session = replace(session, misdated_s=before.misdated_s + jump.by_s)
    if before.target is None or before.target != usual_target(charger, began, home.zone, load.week):
        return session
    target = usual_target(charger, began + jump.by_s, home.zone, load.week)
    is_more = target is not None and target.energy_wh > before.target.energy_wh
    return replace(session, target=target, ready_at=None if is_more else session.ready_at)
