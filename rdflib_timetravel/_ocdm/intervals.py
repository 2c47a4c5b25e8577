"""Sets of moments, as sorted, disjoint, half-open intervals."""

from collections.abc import Iterable
from typing import TypeAlias

Intervals: TypeAlias = tuple[tuple[int, int], ...]


def unite(intervals: Iterable[tuple[int, int]]) -> Intervals:
    """Join the intervals that touch or overlap, and drop the empty ones."""
    united: list[tuple[int, int]] = []
    for start, end in sorted(intervals):
        if start >= end:
            continue
        if united and start <= united[-1][1]:
            united[-1] = (united[-1][0], max(end, united[-1][1]))
        else:
            united.append((start, end))
    return tuple(united)


def intersect(first: Intervals, second: Intervals) -> Intervals:
    """The moments that are in both."""
    common = []
    i = j = 0
    while i < len(first) and j < len(second):
        start, end = max(first[i][0], second[j][0]), min(first[i][1], second[j][1])
        if start < end:
            common.append((start, end))
        if first[i][1] == end:
            i += 1
        else:
            j += 1
    return tuple(common)


def covers(intervals: Intervals, moment: int) -> bool:
    """Whether the moment is in one of the intervals."""
    for start, end in intervals:
        if moment < end:
            return start <= moment
    return False
