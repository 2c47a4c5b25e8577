"""How Blazegraph respells typed literals, at its default settings.

It stores numbers and booleans as values, and every kind of date and time as milliseconds in UTC.
What Java cannot parse is stored as it is written. It cuts short a date whose year has five digits, which is
not followed here.
"""

import decimal
import math
import re
from datetime import datetime, timedelta

from rdflib_timetravel._ocdm.storage import Spelling
from rdflib_timetravel._ocdm.terms import XSD, Term, literal, split_literal
from rdflib_timetravel._ocdm.values import INTEGER_RANGES
from rdflib_timetravel._sources.sparql.spellings.numbers import (
    FLOATING,
    INTEGER,
    as_java_prints,
    shortest_single,
    to_single,
)

_BOOLEANS = {"1": "true", "0": "false"}
_WHITE_SPACE = " \t\r\n"

_YEAR = r"(?P<year>-?[0-9]{4,8})"
_MONTH = r"(?P<month>[0-9]{2})"
_DAY = r"(?P<day>[0-9]{2})"
_CLOCK = r"(?P<hour>[0-9]{2}):(?P<minute>[0-9]{2}):(?P<second>[0-9]{2})(?:\.(?P<fraction>[0-9]+))?"
_ZONE = r"(?:Z|(?P<zone_sign>[+-])(?P<zone_hours>[0-9]{2}):(?P<zone_minutes>[0-9]{2}))?"
# A literal of any of these datatypes may be written in the form of any other.
_TIME_FORMS = [
    re.compile(form + _ZONE)
    for form in (
        f"{_YEAR}-{_MONTH}-{_DAY}T{_CLOCK}",
        f"{_YEAR}-{_MONTH}-{_DAY}",
        f"{_YEAR}-{_MONTH}",
        _YEAR,
        _CLOCK,
        f"--{_MONTH}-{_DAY}",
        f"--{_MONTH}",
        f"---{_DAY}",
    )
]
_TIME_FORMATS = {
    "dateTime": "{year}-{time:%m-%dT%H:%M:%S}.{milliseconds:03}Z",
    "date": "{year}-{time:%m-%d}",
    "time": "{time:%H:%M:%S}.{milliseconds:03}Z",
    "gYearMonth": "{year}-{time:%m}",
    "gYear": "{year}",
    "gMonthDay": "--{time:%m-%d}",
    "gMonth": "--{time:%m}",
    "gDay": "---{time:%d}",
}
#: The calendar repeats after this many years, so any year can be worked out as one that Python can hold.
_CYCLE = 400


def respell(term: Term) -> Term:
    """The literal that Blazegraph hands back when it is loaded with this one."""
    lexical, datatype, _ = split_literal(term)
    if not datatype.startswith(XSD):
        return term
    name = datatype.removeprefix(XSD)
    stored = None
    if name in INTEGER_RANGES:
        stored = _integer(lexical, name)
    elif name == "decimal":
        stored = _decimal(lexical)
    elif name in ("double", "float"):
        stored = _floating(lexical.strip(_WHITE_SPACE), single=name == "float")
    elif name == "boolean":
        stored = _BOOLEANS.get(lexical)
    elif name in _TIME_FORMATS:
        stored = _time(lexical, name)
    if stored is None:
        return term
    return literal(stored, datatype)


def _integer(text: str, name: str) -> str | None:
    if not re.fullmatch(INTEGER, text):
        return None
    number = int(text)
    least, greatest = INTEGER_RANGES[name]
    if least <= number <= greatest:
        return str(number)
    return None


def _decimal(text: str) -> str | None:
    if not re.fullmatch(FLOATING, text) or len(text.lower().partition("e")[2]) > 4:
        return None
    number = decimal.Decimal(text)
    if not number:
        return "0"
    digits = f"{number:f}"
    if "." in digits:
        digits = digits.rstrip("0").removesuffix(".")
    return digits


def _floating(text: str, *, single: bool) -> str | None:
    if not re.fullmatch(FLOATING, text):
        return None
    number = float(text)
    if single:
        number = to_single(number)
    if math.isinf(number):
        return "Infinity" if number > 0 else "-Infinity"
    if number == 0:  # The sign of zero is lost.
        return "0.0"
    return as_java_prints(shortest_single(number) if single else repr(number))


def _time(text: str, name: str) -> str | None:
    for form in _TIME_FORMS:
        if match := form.fullmatch(text):
            break
    else:
        return None
    fields = {key: value for key, value in match.groupdict().items() if value is not None}
    year = int(fields.get("year", 1970))
    if year == 0:
        return None
    if year < 0:  # There is no year 0, so the year -1 comes just before the year 1.
        year += 1
    shift = year - year % _CYCLE - 2000
    time = _in_utc(year - shift, fields)
    if time is None:
        return None
    year = time.year + shift
    printed_year = f"{year:04}" if year > 0 else f"-{1 - year:04}"
    milliseconds = int(fields.get("fraction", "").ljust(3, "0")[:3])
    return _TIME_FORMATS[name].format(year=printed_year, time=time, milliseconds=milliseconds)


def _in_utc(year: int, fields: dict[str, str]) -> datetime | None:
    """The time to the second; None if it is not valid. What is not written is taken from 1 January, in UTC."""
    month, day = int(fields.get("month", 1)), int(fields.get("day", 1))
    hour, minute, second = (int(fields.get(unit, 0)) for unit in ("hour", "minute", "second"))
    zone = timedelta(hours=int(fields.get("zone_hours", 0)), minutes=int(fields.get("zone_minutes", 0)))
    is_valid_clock = (hour < 24 and minute < 60 and second <= 60) or (hour, minute, second) == (24, 0, 0)
    if not is_valid_clock or zone > timedelta(hours=14):
        return None
    try:
        # With no year, 29 February is accepted, and then rolls over into March.
        datetime(year if "year" in fields else 2000, month, day)
    except ValueError:
        return None
    if fields.get("zone_sign") == "-":
        zone = -zone
    elapsed = timedelta(days=day - 1, hours=hour, minutes=minute, seconds=second)
    return datetime(year, month, 1) + elapsed - zone


BLAZEGRAPH = Spelling("blazegraph", respell)
