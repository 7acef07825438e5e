"""Virtual time: the world's events, and an event loop that runs the daemon between them."""

import asyncio
import heapq
from itertools import count
from math import inf

MINUTE, HOUR, DAY = 60.0, 3600.0, 86400.0

# After a change the daemon runs at its real pace for this long. Then its timers fire ever later, up to
# the stride, so that polls which would read the same as the last are left out.
_LIVELY_S = 3.0
_SLOWING = 0.8
# What the daemon begins on waking takes less than this, and is never held up.
_BURST_S = 0.09
_POLL_S = 0.999
_DISK_S = 0.02
_TICK_S = 1e-5


class Time:
    """The world's time, as an emulator asks for it."""

    def __init__(self, world):
        self.now = lambda: world.now


class World:
    def __init__(self, now, stride_s):
        self.now, self.stride_s = now, stride_s
        self._events, self._order = [], count()
        self.stirred_at = self.woke_at = self._watched_at = now
        self._changed = True
        # Reasons to keep the real pace.
        self.hurry = set()
        self.watch, self.note = lambda: None, lambda text: None
        self.on_skip, self.on_wake = [], []

    @property
    def is_daemon_awake(self):
        """It has just run its timers, so it knows what it would know at its real pace."""
        return self.now <= self.woke_at + _POLL_S

    def hurry_if(self, is_so, reason):
        (self.hurry.add if is_so else self.hurry.discard)(reason)

    def at(self, moment, action, *arguments):
        heapq.heappush(self._events, (max(moment, self.now), next(self._order), action, arguments))

    def after(self, seconds, action, *arguments):
        self.at(self.now + seconds, action, *arguments)

    def abruptly_at(self, moment, action, *arguments):
        """The daemon has polled just before, as it would have at its real pace."""
        self.at(moment - 2, self.stir)
        self.at(moment, action, *arguments)

    def stir(self):
        self.stirred_at, self._changed = self.now, True

    def move_towards(self, moment):
        """As far as that, or through the next event. Whether it got there."""
        until = min(moment, self._events[0][0]) if self._events else moment
        if until > self.now:
            if self._changed or self.now > self._watched_at + 0.9:
                self._changed, self._watched_at = False, self.now
                self.watch()
            if until > self.now + 1.5:
                for skipped in self.on_skip:
                    skipped(until - self.now - 1)
            self.now = until
        if not self._events or self._events[0][0] > self.now:
            return True
        _, _, action, arguments = heapq.heappop(self._events)
        action(*arguments)
        return False


class Loop(asyncio.BaseEventLoop):
    """One life of the daemon. Once that has ended, its time no longer moves the world's."""

    def __init__(self, world, booted_at):
        super().__init__()
        self._world, self._booted_at, self._woke_at = world, booted_at, world.now
        self._selector, self._clock_resolution = self, _TICK_S / 2
        self.ended, self._afterlife_s = False, 0.0

    def time(self):
        return self._world.now - self._booted_at + self._afterlife_s

    def select(self, timeout):
        if timeout == 0:
            return ()
        if self.ended:
            self._afterlife_s += timeout + _TICK_S
            return ()
        world = self._world
        due = world.now + (inf if timeout is None else timeout) + _TICK_S
        wakes_at, stirred_at = self._put_off(due), world.stirred_at
        while not world.move_towards(wakes_at) and not self._ready:
            if world.stirred_at != stirred_at:
                # A poll has just missed the change.
                wakes_at, stirred_at = min(wakes_at, max(due, world.now + _POLL_S)), world.stirred_at
        if world.now > self._woke_at + _BURST_S:
            self._woke_at = world.woke_at = world.now
            for wake in world.on_wake:
                wake()
        return ()

    def _put_off(self, due):
        world = self._world
        quiet_s = self._woke_at - world.stirred_at
        if due <= self._woke_at + _BURST_S or quiet_s < _LIVELY_S or world.hurry:
            return due
        return max(due, self._woke_at + min(world.stride_s, _SLOWING * quiet_s))

    def run_in_executor(self, executor, function, *arguments):
        """In this thread, a moment later, so that a kill can come between."""
        future = self.create_future()

        def run():
            try:
                result = function(*arguments)
            except Exception as error:
                future.done() or future.set_exception(error)
            else:
                future.done() or future.set_result(result)

        self.call_later(_DISK_S, run)
        return future

    def _process_events(self, events):
        pass

    def _write_to_self(self):
        pass
