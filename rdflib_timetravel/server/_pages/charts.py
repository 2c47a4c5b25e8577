"""The geometry of the charts. Positions are percentages of the plot, from its left and from its top."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta, tzinfo
from itertools import pairwise
from typing import NamedTuple

from rdflib_timetravel.server._calendar import choose_step, in_zone

#: No more than fit side by side on a phone.
_MAX_TIME_TICKS = 5.5
_VALUE_TICKS = 4


class Tick(NamedTuple):
    position: float
    label: str


class Bar(NamedTuple):
    start: datetime
    end: datetime
    commits: int
    x: float
    y: float
    #: That of its whole slot, with the gap around it.
    width: float


class Curve(NamedTuple):
    name: str
    #: The `d` of an SVG path.
    path: str


class DataPoint(NamedTuple):
    """A value that holds from a time until the next point's. None is a gap in the line."""

    time: datetime
    value: float | None


@dataclass(frozen=True, kw_only=True)
class Chart:
    caption: str
    time_ticks: list[Tick]
    value_ticks: list[Tick]
    bars: Sequence[Bar] = ()
    lines: Sequence[Curve] = ()


class _TimeAxis:
    def __init__(self, start: datetime, end: datetime, zone: tzinfo) -> None:
        self._zone = zone
        self._start = start
        self._end = end
        self._length = max(end - start, timedelta(microseconds=1))

    def position(self, time: datetime) -> float:
        return round(100 * ((time - self._start) / self._length), 3)

    def ticks(self) -> list[Tick]:
        step = choose_step(self._start, self._end, _MAX_TIME_TICKS)
        ticks = []
        for boundary in step.boundaries(self._start, self._end, self._zone):
            if self._start <= boundary <= self._end:
                label = in_zone(boundary, self._zone).strftime(step.pattern)
                ticks.append(Tick(self.position(boundary), label))
        return ticks


class _ValueAxis:
    """An axis that begins and ends at round numbers."""

    def __init__(self, values: Sequence[float]) -> None:
        lowest, highest = min(values), max(values)
        if lowest == highest:
            lowest, highest = min(lowest, 0), max(highest, 1)
        rough = (highest - lowest) / _VALUE_TICKS
        magnitude = 10.0 ** math.floor(math.log10(rough))
        self._step = next(factor * magnitude for factor in (1, 2, 5, 10, 20) if factor * magnitude >= rough)
        if all(value == int(value) for value in values):
            self._step = max(self._step, 1)
        self._bottom = math.floor(lowest / self._step)
        self._top = max(math.ceil(highest / self._step), self._bottom + 1)

    def position(self, value: float) -> float:
        return round(100 * (self._top - value / self._step) / (self._top - self._bottom), 3)

    def ticks(self) -> list[Tick]:
        values = [number * self._step for number in range(self._bottom, self._top + 1)]
        return [Tick(self.position(value), f"{value:,.10g}") for value in values]


def activity_chart(
    first: datetime,
    last: datetime,
    count_between: Callable[[list[datetime]], list[int]],
    zone: tzinfo,
    most_bars: int,
) -> Chart:
    """Bars that count the commits from `first` to `last`, by a unit of the zone's calendar."""
    step = choose_step(first, last, most_bars)
    boundaries = step.boundaries(first, last, zone)
    slots = list(pairwise(boundaries))
    counts = count_between(boundaries)
    time_axis = _TimeAxis(boundaries[0], boundaries[-1], zone)
    value_axis = _ValueAxis([0, *counts])
    bars = []
    for (start, end), count in zip(slots, counts, strict=True):
        if count:
            left = time_axis.position(start)
            width = round(time_axis.position(end) - left, 3)
            bars.append(Bar(start, end, count, left, value_axis.position(count), width))
    return Chart(
        caption=f"Commits per {step.name}",
        time_ticks=time_axis.ticks(),
        value_ticks=value_axis.ticks(),
        bars=bars,
    )


def step_chart(
    caption: str, series: Mapping[str, Sequence[DataPoint]], end: datetime, zone: tzinfo
) -> Chart | None:
    """A stepped line for each series, up to `end`. None if there is no value to draw."""
    points = [point for line in series.values() for point in line]
    values = [point.value for point in points if point.value is not None]
    if not values:
        return None
    time_axis = _TimeAxis(min(point.time for point in points), end, zone)
    value_axis = _ValueAxis(values)
    lines = []
    for name, line in series.items():
        commands = []
        drawing = False
        for point, following in pairwise([*line, DataPoint(end, None)]):
            if point.value is None:
                drawing = False
                continue
            y = value_axis.position(point.value)
            commands.append(f"V{y}" if drawing else f"M{time_axis.position(point.time)},{y}")
            commands.append(f"H{time_axis.position(following.time)}")
            drawing = True
        lines.append(Curve(name, "".join(commands)))
    return Chart(caption=caption, time_ticks=time_axis.ticks(), value_ticks=value_axis.ticks(), lines=lines)
