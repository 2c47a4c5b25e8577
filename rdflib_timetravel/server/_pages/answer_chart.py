"""Choosing what to plot for a query across time."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from datetime import datetime, timedelta, tzinfo
from decimal import Decimal
from typing import NamedTuple

from rdflib import Literal

from rdflib_timetravel._readable.escaping import one_line
from rdflib_timetravel._readable.names import Names
from rdflib_timetravel.server._pages.charts import Chart, DataPoint, step_chart
from rdflib_timetravel.server._queries import HeldRow, Row

#: The stylesheet has this many kinds of line.
_MAX_SERIES = 6
#: The last value is drawn for at least this share of the chart's length, so that it can be seen.
_MARGIN = 0.04
#: Larger and smaller numbers would overflow the arithmetic of an axis.
_LARGEST = 1e100


class _Sample(NamedTuple):
    """An answer from `start` on. Its rows are kept only if they are few enough to plot."""

    start: datetime
    size: int
    rows: Sequence[Row] | None


def plot(
    table: Sequence[HeldRow], columns: Sequence[str], names: Names, end: datetime, zone: tzinfo
) -> Chart | None:
    """A chart of the answer's numbers if it has a few, and otherwise of how many rows it has."""
    samples = _samples(table)
    if not samples:
        return None
    first, last = samples[0].start, samples[-1].start
    end = max(end, last + max((last - first) * _MARGIN, timedelta(seconds=1)))

    tables = [_numbers(sample, columns, names) for sample in samples]
    labels = sorted({label for table in tables for label in table or ()})
    if None in tables or not 0 < len(labels) <= _MAX_SERIES:
        sizes = [DataPoint(sample.start, sample.size) for sample in samples]
        return step_chart("Rows in the answer", {"rows": sizes}, end, zone)

    series = {}
    for label in labels:
        values = [(table or {}).get(label) for table in tables]
        series[label] = [
            DataPoint(sample.start, value) for sample, value in zip(samples, values, strict=True)
        ]
    caption = labels[0] if len(labels) == 1 else "Values in the answer"
    return step_chart(caption, series, end, zone)


def _samples(table: Sequence[HeldRow]) -> list[_Sample]:
    """The answer at each time at which a row came or went."""
    current: Counter[Row] = Counter()
    changes: dict[datetime, Counter[Row]] = defaultdict(Counter)
    for held in table:
        if held.start is None:
            current[held.row] += 1
        else:
            changes[held.start][held.row] += 1
        if held.end is not None and held.went is not None:
            changes[held.end][held.row] -= 1

    samples = []
    size = current.total()
    for time in sorted(changes):
        size += changes[time].total()
        for row, difference in changes[time].items():
            current[row] += difference
            if not current[row]:
                del current[row]
        rows = list(current.elements()) if size <= _MAX_SERIES else None
        samples.append(_Sample(time, size, rows))
    return samples


def _numbers(sample: _Sample, columns: Sequence[str], names: Names) -> dict[str, float] | None:
    """Each number of an answer, named by its column and the rest of its row. None if they cannot be named."""
    if sample.rows is None:
        return None
    found = {}
    for row in sample.rows:
        numbers = {}
        key = []
        for column, cell in zip(columns, row, strict=True):
            if (number := _number(cell)) is not None:
                numbers[column] = number
            elif cell is not None:
                key.append(one_line(names.bare(cell)))
        if not numbers:
            return None
        for column, number in numbers.items():
            label = ", ".join(key if key and len(numbers) == 1 else [*key, f"?{column}"])
            if label in found:
                return None
            found[label] = number
    return found


def _number(cell: object) -> float | None:
    if not isinstance(cell, Literal) or not isinstance(cell.value, int | float | Decimal):
        return None
    try:
        number = float(cell.value)
    except (OverflowError, ValueError):
        return None
    if number == 0 or 1 / _LARGEST < abs(number) < _LARGEST:
        return number
    return None
