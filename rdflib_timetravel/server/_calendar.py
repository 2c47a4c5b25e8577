"""Times as the pages show them: in the server's zone, and cut at the boundaries of its calendar."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone, tzinfo

from rdflib_timetravel._ocdm.times import to_text

MICROSECOND = timedelta(microseconds=1)
#: A Monday at midnight, from which steps of a fixed length are counted.
_ORIGIN = datetime.min
_START = datetime.min.replace(tzinfo=UTC)
_END = datetime.max.replace(tzinfo=UTC)
_MONTH = timedelta(days=30.4375)


def in_zone(time: datetime, zone: tzinfo) -> datetime:
    """The time in a zone, or in UTC if it lies so near the edge of Python's calendar that it has no other."""
    try:
        return time.astimezone(zone)
    except OverflowError:
        return time.astimezone(UTC)


def readable_time(time: datetime, zone: tzinfo) -> str:
    """A time, or only its day if it is at midnight. It has an offset only where it would be misread without."""
    local = in_zone(time, zone)
    # An hour comes twice when the clocks go back.
    is_ambiguous = local.utcoffset() != local.replace(fold=1 - local.fold).utcoffset()
    if is_ambiguous or local.tzinfo != zone:
        return local.isoformat(" ")
    return local.replace(tzinfo=None).isoformat(" ").removesuffix(" 00:00:00")


def just_before(time: datetime) -> str:
    """The last moment before a time, as a parameter. Nothing comes before the year 1."""
    try:
        return to_text(time - MICROSECOND)
    except OverflowError:
        return to_text(time)


@dataclass(frozen=True)
class CalendarStep:
    """A unit of the calendar: a fixed length, or a number of months."""

    name: str
    #: How a boundary is written on an axis.
    pattern: str
    length: timedelta = timedelta()
    months: int = 0

    def count(self, start: datetime, end: datetime) -> float:
        """About how many steps lie between two times."""
        return (end - start) / (self.length or self.months * _MONTH)

    def boundaries(self, start: datetime, end: datetime, zone: tzinfo) -> list[datetime]:
        """From the last boundary at or before `start` to the first one after `end`, in UTC."""
        local = in_zone(start, zone)
        if not self.months and self.length < timedelta(days=1):
            # Hours are counted straight on, since a zone's clocks skip some and repeat others.
            zone = timezone(local.utcoffset() or timedelta())
        number = self._number(local.replace(tzinfo=None))
        found = [min(self._boundary(number, zone), start)]
        while found[-1] <= end and found[-1] != _END:
            number += 1
            found.append(max(self._boundary(number, zone), found[-1]))
        return found

    def _number(self, time: datetime) -> int:
        """How many whole steps lie before a time."""
        if self.months:
            return (time.year * 12 + time.month - 1) // self.months
        return (time - _ORIGIN) // self.length

    def _boundary(self, number: int, zone: tzinfo) -> datetime:
        """A boundary by its number. One that lies outside Python's calendar is moved to its edge."""
        try:
            if self.months:
                year, month = divmod(number * self.months, 12)
                wall_clock = datetime(year, month + 1, 1)
            else:
                wall_clock = _ORIGIN + number * self.length
            return wall_clock.replace(tzinfo=zone).astimezone(UTC)
        except (OverflowError, ValueError):
            is_early = number < self._number(datetime(5000, 1, 1))
            return _START if is_early else _END


_STEPS = (
    CalendarStep("second", "%H:%M:%S", timedelta(seconds=1)),
    CalendarStep("5 seconds", "%H:%M:%S", timedelta(seconds=5)),
    CalendarStep("15 seconds", "%H:%M:%S", timedelta(seconds=15)),
    CalendarStep("minute", "%H:%M", timedelta(minutes=1)),
    CalendarStep("5 minutes", "%H:%M", timedelta(minutes=5)),
    CalendarStep("15 minutes", "%H:%M", timedelta(minutes=15)),
    CalendarStep("hour", "%H:%M", timedelta(hours=1)),
    CalendarStep("3 hours", "%H:%M", timedelta(hours=3)),
    CalendarStep("6 hours", "%H:%M", timedelta(hours=6)),
    CalendarStep("day", "%d %b", timedelta(days=1)),
    CalendarStep("2 days", "%d %b", timedelta(days=2)),
    CalendarStep("week", "%d %b", timedelta(weeks=1)),
    CalendarStep("month", "%b %Y", months=1),
    CalendarStep("quarter", "%b %Y", months=3),
    CalendarStep("year", "%Y", months=12),
    CalendarStep("2 years", "%Y", months=24),
    CalendarStep("5 years", "%Y", months=60),
    CalendarStep("decade", "%Y", months=120),
    CalendarStep("50 years", "%Y", months=600),
    CalendarStep("2 centuries", "%Y", months=2400),
    CalendarStep("2 millennia", "%Y", months=24000),
)


def choose_step(start: datetime, end: datetime, most: float) -> CalendarStep:
    """The shortest step of which no more than `most` lie between two times."""
    for step in _STEPS:
        if step.count(start, end) <= most:
            return step
    return _STEPS[-1]
