"""Whether something that was read earlier can serve a view."""

import time
from typing import NamedTuple

from rdflib_timetravel._ocdm.times import SECOND, Moment

#: Writers cut their times to the second, commit a little after them, and have clocks of their own. So a read
#: is only sure to hold the changes that are dated at least this long before it.
SETTLING_TIME = 60 * SECOND


def now() -> Moment:
    return time.time_ns() // 1000


class Stamp(NamedTuple):
    """When a read began, or when a view was made.

    Neither clock will do alone. The wall clock can be set back, and the other stands still while a computer sleeps.
    """

    clock: Moment
    #: Seconds on a clock that never runs backwards. It starts again when the computer does.
    elapsed: float

    @classmethod
    def now(cls) -> "Stamp":
        return cls(now(), time.perf_counter())

    def age(self) -> float:
        """The seconds since then, by whichever clock gives more."""
        return max(time.perf_counter() - self.elapsed, (now() - self.clock) / SECOND)


def has_settled(read: Stamp, made: Stamp, latest: Moment) -> bool:
    """Whether every change up to `latest` had arrived when a read began, for a view that was made at `made`."""
    if read.clock <= latest + SETTLING_TIME:
        return False
    # If the clock was set back between the read and the view, the read was earlier than it seems.
    return made.clock - (made.elapsed - read.elapsed) * SECOND > latest + SETTLING_TIME


def is_fresh(read: Stamp, made: Stamp, latest: Moment, ttl: float) -> bool:
    """Whether a read can serve a view that was made at `made` and looks no later than `latest`."""
    if read.age() >= ttl:
        return False
    return read.elapsed > made.elapsed or has_settled(read, made, latest)
