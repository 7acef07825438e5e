"""The limits that the daemon has read: which one holds, and the rule that the history lists them all."""

import json
import sqlite3
from contextlib import closing
from datetime import datetime
from math import inf
from typing import NamedTuple

# A limit that was read this shortly before a kill may not have reached the disk.
_ON_DISK_S = 0.1
# No delay of a message makes it seem to come from the future, so more than this is a wrong clock.
_AHEAD_S = 2.0


class _Sent(NamedTuple):
    issued: float
    start: float
    end: float
    limit_w: float


class _Known(NamedTuple):
    """By the true time. Of two that overlap, the greater holds."""

    issued: float
    lowness: float
    start: float
    end: float
    read_at: float


class KnownLimits:
    def __init__(self, world, report):
        self._world, self._report = world, report
        # Those that have not ended, by what their message said.
        self._known = {}
        # When each one that the history must list was first read.
        self._to_list = {}

    def read(self, payload):
        message, now = json.loads(payload), self._world.now
        self._known = {sent: known for sent, known in self._known.items() if known.end > now}
        times = (datetime.fromisoformat(message[key]).timestamp() for key in ("issued", "start", "end"))
        for row in (*message.get("standing", ()), (*times, message["limit_w"])):
            self._learn(_Sent(*row))

    def limit_w(self):
        holding = [one for one in self._known.values() if one.start <= self._world.now < one.end]
        return -max(holding).lowness if holding else inf

    def is_lift_in_doubt(self):
        """Whether a cut that was dated in the future has been lifted by a message that is dated before it.

        Such a lift looks like an old message that has come late, so the daemon may keep to the cut.
        """
        now = self._world.now
        from_the_future = [
            sent for sent, known in self._known.items() if sent.issued > known.read_at + _AHEAD_S
        ]
        return any(
            now < cut.end and lift.issued < cut.issued and lift.limit_w > cut.limit_w
            for cut in from_the_future
            for lift in self._known
        )

    def known_since(self, limit_w):
        """Returns since when a limit of that power has both held and been known."""
        alike = (one for one in self._known.values() if one.lowness == -limit_w)
        return min((max(one.read_at, one.start) for one in alike), default=inf)

    def knows_any_within(self, start, end):
        return any(start <= one.start and one.end <= end for one in self._known.values())

    def killed(self):
        saved_by = self._world.now - _ON_DISK_S
        self._known = {sent: known for sent, known in self._known.items() if known.read_at < saved_by}
        self._to_list = {sent: at for sent, at in self._to_list.items() if at < saved_by}

    def forget(self):
        self._known, self._to_list = {}, {}

    def judge_history(self, state_dir):
        with closing(sqlite3.connect(state_dir / "journal.sqlite3")) as journal:
            listed = set(journal.execute("SELECT ends, limit_w FROM limits"))
        for sent, read_at in self._to_list.items():
            self._report.counts["judged: history"] += 1
            if (sent.end, sent.limit_w) not in listed:
                self._report.violate("history", read_at, f"a limit of {sent.limit_w:g} W is not listed")

    def _learn(self, sent):
        if sent in self._known:
            return
        now = self._world.now
        # An operator whose clock is ahead means its "now" to be now. Its end is kept, being the later one.
        ahead_s = sent.issued - now if sent.issued > now + _AHEAD_S else 0.0
        known = _Known(sent.issued - ahead_s, -sent.limit_w, sent.start - ahead_s, sent.end, now)
        self._known[sent] = known
        self._to_list.setdefault(sent, now)
        for edge in (now, known.start, known.end):
            self._world.at(edge, self._world.stir)
