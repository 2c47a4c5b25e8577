"""The values of literals: numbers, times and durations, and how SPARQL compares and orders them."""

import decimal
import math
import re
import struct
from decimal import Decimal
from typing import Any, NamedTuple

from rdflib_timetravel._ocdm.terms import XSD, Term, is_blank, is_literal, is_typed, literal, split_literal
from rdflib_timetravel._ocdm.values import INTEGER_RANGES
from rdflib_timetravel._query.tree import FALSE, TRUE

# Numbers. Arithmetic promotes its operands to the higher of their ranks.

INTEGER, DECIMAL, FLOAT, DOUBLE = range(4)
_NUMERIC_TYPES = tuple(XSD + name for name in ("integer", "decimal", "float", "double"))
_INTEGER_RANGES = {XSD + name: bounds for name, bounds in INTEGER_RANGES.items()}
# Python refuses to convert an integer of more than about four thousand digits.
_INTEGER = re.compile(r"[+-]?[0-9]{1,4000}")
_DECIMAL = re.compile(r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)")
# rdflib spells the special values as Python does.
_FLOATING = re.compile(rf"{_DECIMAL.pattern}(?:[eE][+-]?[0-9]+)?|[+-]?(?:INF|inf)|NaN|nan")
_SPECIAL = {"inf": "INF", "-inf": "-INF", "nan": "NaN"}
#: Adding and multiplying decimals never rounds.
EXACT = decimal.Context(decimal.MAX_PREC, Emin=decimal.MIN_EMIN, Emax=decimal.MAX_EMAX)
_DIVISION = decimal.Context(28, Emin=decimal.MIN_EMIN, Emax=decimal.MAX_EMAX)


class Number(NamedTuple):
    rank: int
    #: An int, a Decimal or a float.
    value: Any


def number_of(term: Term) -> Number | None:
    """None for any term but a valid numeric literal."""
    if not is_literal(term):
        return None
    lexical, datatype, _ = split_literal(term)
    return parse_number(lexical, datatype)


def parse_number(lexical: str, datatype: str) -> Number | None:
    if datatype in _INTEGER_RANGES:
        least, most = _INTEGER_RANGES[datatype]
        if _INTEGER.fullmatch(lexical) and least <= int(lexical) <= most:
            return Number(INTEGER, int(lexical))
    elif datatype == _NUMERIC_TYPES[DECIMAL]:
        if _DECIMAL.fullmatch(lexical):
            return Number(DECIMAL, Decimal(lexical))
    elif datatype in _NUMERIC_TYPES and _FLOATING.fullmatch(lexical):
        return promoted(Number(DOUBLE, float(lexical)), _NUMERIC_TYPES.index(datatype))
    return None


def is_numeric_type(datatype: str) -> bool:
    return datatype in _INTEGER_RANGES or datatype in _NUMERIC_TYPES


def promoted(number: Number, rank: int) -> Number:
    """A number in a rank that is no lower, or else a double as a float."""
    if rank == INTEGER:
        return number
    if rank == DECIMAL:
        return Number(rank, Decimal(number.value))
    try:
        value = float(number.value)
        if rank == FLOAT:
            (value,) = struct.unpack("f", struct.pack("f", value))
    except OverflowError:
        value = math.inf if number.value > 0 else -math.inf
    return Number(rank, value)


def lexical_of(number: Number) -> str:
    rank, value = number
    if rank in (INTEGER, DECIMAL):
        return format(Decimal(value) if value else abs(Decimal(value)), "f")
    if rank == FLOAT and math.isfinite(value):
        # Nine digits tell any two floats apart. The fewest that do so are used.
        shortened = (float(f"{value:.{digits}g}") for digits in range(1, 10))
        value = next(each for each in shortened if promoted(Number(DOUBLE, each), FLOAT) == number)
    return _SPECIAL.get(repr(value), repr(value))


def term_of(number: Number) -> Term:
    return literal(lexical_of(number), _NUMERIC_TYPES[number.rank])


def integer(value: int) -> Term:
    return f'"{value}"^^{XSD}integer'


def calculate(operator: str, left: Number, right: Number) -> Number | None:
    """`+`, `-`, `*` or `/`. None for an exact division by zero."""
    rank = max(left.rank, right.rank, DECIMAL if operator == "/" else INTEGER)
    a, b = promoted(left, rank).value, promoted(right, rank).value
    if rank == DECIMAL:
        if operator == "/":
            return Number(rank, _DIVISION.divide(a, b)) if b else None
        return Number(rank, {"+": EXACT.add, "-": EXACT.subtract, "*": EXACT.multiply}[operator](a, b))
    if operator == "+":
        value = a + b
    elif operator == "-":
        value = a - b
    elif operator == "*":
        value = a * b
    elif b:
        value = a / b
    else:
        value = a * math.copysign(math.inf, b)
    return promoted(Number(rank, value), rank)


# Times.

_YEAR = r"(?P<year>-?(?:[1-9][0-9]{4,15}|[0-9]{4}))"
_DATE = _YEAR + r"-(?P<month>[0-9]{2})-(?P<day>[0-9]{2})"
_CLOCK = r"(?P<hours>[0-9]{2}):(?P<minutes>[0-5][0-9]):(?P<seconds>[0-5][0-9](?:\.[0-9]+)?)"
_ZONE = r"(?P<zone>Z|[+-](?:(?:0[0-9]|1[0-3]):[0-5][0-9]|14:00))?"
_TIME_PATTERNS = {
    XSD + "dateTime": re.compile(f"{_DATE}T{_CLOCK}{_ZONE}"),
    XSD + "date": re.compile(_DATE + _ZONE),
    XSD + "gYearMonth": re.compile(_YEAR + r"-(?P<month>[0-9]{2})" + _ZONE),
    XSD + "gYear": re.compile(_YEAR + _ZONE),
    XSD + "time": re.compile(_CLOCK + _ZONE),
}
_DAYS_IN_MONTH = (31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)
# A time with no zone may be meant in any, and those lie up to fourteen hours from UTC.
_WIDEST_OFFSET = 14 * 3600


class Time(NamedTuple):
    """A dateTime, date, gYearMonth, gYear or time. The fields that its datatype lacks are None."""

    datatype: str
    year: int | None
    month: int | None
    day: int | None
    hours: int | None
    minutes: int | None
    seconds: Decimal | None
    #: As it was written, or else empty.
    zone: str

    @property
    def offset(self) -> int:
        """The zone's, in minutes."""
        if self.zone in ("", "Z"):
            return 0
        minutes = 60 * int(self.zone[1:3]) + int(self.zone[4:])
        return -minutes if self.zone[0] == "-" else minutes

    @property
    def instant(self) -> Decimal | int:
        """Its first instant in seconds, with no zone taken for UTC."""
        year, month = self.year or 0, self.month or 1
        leap_years = year - 1 if month <= 2 else year
        leap_days = leap_years // 4 - leap_years // 100 + leap_years // 400
        days = 365 * year + leap_days + sum(_DAYS_IN_MONTH[: month - 1]) + (self.day or 1)
        whole = 60 * (60 * (24 * days + (self.hours or 0)) + (self.minutes or 0) - self.offset)
        return EXACT.add(whole, self.seconds) if self.seconds else whole


def time_of(term: Term) -> Time | None:
    if not is_literal(term):
        return None
    lexical, datatype, _ = split_literal(term)
    return parse_time(lexical, datatype)


def parse_time(lexical: str, datatype: str) -> Time | None:
    if datatype == XSD + "dateTimeStamp":
        datatype = XSD + "dateTime"
    found = _TIME_PATTERNS[datatype].fullmatch(lexical) if datatype in _TIME_PATTERNS else None
    if found is None:
        return None
    fields = found.groupdict()
    year, month, day, hours, minutes = (
        int(fields[name]) if name in fields else None for name in ("year", "month", "day", "hours", "minutes")
    )
    seconds = Decimal(fields["seconds"]) if "seconds" in fields else None
    if month is not None and not 1 <= month <= 12:
        return None
    if year is not None and month is not None and day is not None:
        has_leap_day = month == 2 and year % 4 == 0 and (year % 100 != 0 or year % 400 == 0)
        if not 1 <= day <= _DAYS_IN_MONTH[month - 1] + has_leap_day:
            return None
    if hours is not None and (hours, minutes, seconds) > (24, 0, 0):
        return None
    return Time(datatype, year, month, day, hours, minutes, seconds, fields["zone"] or "")


# Durations.

_DURATION_TYPES = frozenset(XSD + name for name in ("duration", "dayTimeDuration", "yearMonthDuration"))
_DURATION = re.compile(
    r"(-?)P(?=.)(?:(\d{1,30})Y)?(?:(\d{1,30})M)?(?:(\d{1,30})D)?"
    r"(?:T(?=.)(?:(\d{1,30})H)?(?:(\d{1,30})M)?(?:(\d{1,30}(?:\.\d+)?)S)?)?",
    re.ASCII,
)


class Duration(NamedTuple):
    months: Decimal
    seconds: Decimal


def _parse_duration(lexical: str) -> Duration | None:
    found = _DURATION.fullmatch(lexical)
    if found is None:
        return None
    sign = -1 if found[1] else 1
    years, months, days, hours, minutes, seconds = (Decimal(part or 0) for part in found.groups()[1:])
    return Duration(
        sign * (12 * years + months), sign * (60 * (60 * (24 * days + hours) + minutes) + seconds)
    )


# Comparing.


class XsdValue(NamedTuple):
    """What a term means. Only values of one kind can be compared."""

    #: "iri", "blank", "string", "text" with a language, "number", "boolean", "duration", a time's datatype, or
    #: "unknown" for a literal that is ill-typed or of another datatype.
    kind: str
    content: Any


_BOOLEANS = {"true": True, "1": True, "false": False, "0": False}


def value_of(term: Term) -> XsdValue:
    if not is_literal(term):
        return XsdValue("blank" if is_blank(term) else "iri", term)
    lexical, datatype, language = split_literal(term)
    if not datatype:
        return XsdValue("text", (lexical, language)) if language else XsdValue("string", lexical)
    if number := parse_number(lexical, datatype):
        return XsdValue("number", number)
    if time := parse_time(lexical, datatype):
        return XsdValue(time.datatype, time)
    if datatype == XSD + "boolean" and lexical in _BOOLEANS:
        return XsdValue("boolean", _BOOLEANS[lexical])
    if datatype in _DURATION_TYPES and (duration := _parse_duration(lexical)):
        return XsdValue("duration", duration)
    return XsdValue("unknown", term)


def are_equal(left: XsdValue, right: XsdValue) -> bool | None:
    """`=`. None is an error: it cannot be known."""
    if "unknown" in (left.kind, right.kind):
        if left == right:
            return True
        return False if {left.kind, right.kind} & {"iri", "blank", "text"} else None
    if left.kind != right.kind:
        return False
    if left.kind == "number" or isinstance(left.content, Time):
        order = compare(left, right)
        return None if order is None else order == 0
    return bool(left.content == right.content)


def equality_key(term: Term) -> Term:
    """A term that is the same for any two that are equal. It may be the same for others too."""
    if not is_typed(term):
        return term
    kind, content = value_of(term)
    if kind == "number":
        # A number is equal to the float that it rounds to. Adding zero takes the sign off a negative zero.
        return literal(repr(promoted(content, FLOAT).value + 0.0))
    if isinstance(content, Time):
        return literal(str(math.floor(content.instant)))
    if kind == "duration":
        return literal(f"{math.floor(content.months)} {math.floor(content.seconds)}")
    return literal(str(content))


def compare(left: XsdValue, right: XsdValue) -> float | None:
    """Below, at or above zero, or NaN if a number is. None is an error: the two have no order."""
    if left.kind != right.kind or left.kind in ("iri", "blank", "unknown"):
        return None
    a, b = left.content, right.content
    if left.kind == "number":
        rank = max(a.rank, b.rank)
        a, b = promoted(a, rank).value, promoted(b, rank).value
        if rank >= FLOAT and (math.isnan(a) or math.isnan(b)):
            return math.nan
    elif left.kind == "text":
        (_, language), (_, other_language) = a, b
        if language != other_language:
            return None
    elif left.kind == "duration":
        if (a.months - b.months) * (a.seconds - b.seconds) < 0:
            return None
    elif isinstance(a, Time):
        if bool(a.zone) != bool(b.zone) and abs(a.instant - b.instant) <= _WIDEST_OFFSET:
            return None
        a, b = a.instant, b.instant
    return int(a > b) - int(a < b)


def truth_of(term: Term | None) -> bool | None:
    """The effective boolean value. None is an error."""
    if term == TRUE:
        return True
    if term == FALSE:
        return False
    if term is None or not is_literal(term):
        return None
    lexical, datatype, _ = split_literal(term)
    if not datatype:
        return bool(lexical)
    if datatype == XSD + "boolean":
        return _BOOLEANS.get(lexical, False)
    if is_numeric_type(datatype):
        number = parse_number(lexical, datatype)
        return number is not None and number.value != 0 and number.value == number.value
    return None


def boolean(truth: bool | None) -> Term | None:
    if truth is None:
        return None
    return TRUE if truth else FALSE


_KINDS_IN_ORDER = {"blank": 1, "iri": 2, "number": 3, "boolean": 5, "duration": 6, "string": 7, "text": 7}
_TIMES_IN_ORDER, _OTHERS_IN_ORDER = 4, 8


def sort_key(term: Term | None) -> tuple[int, Any]:
    """The order of ORDER BY. Equal values have one key. Dates, years and times of day sort among each other."""
    if term is None:
        return 0, 0
    kind, content = value_of(term)
    if kind == "number":
        is_nan = content.value != content.value
        return (_OTHERS_IN_ORDER, term) if is_nan else (_KINDS_IN_ORDER[kind], content.value)
    if isinstance(content, Time):
        return _TIMES_IN_ORDER, content.instant
    if kind == "string":
        content = (content, "")
    return _KINDS_IN_ORDER.get(kind, _OTHERS_IN_ORDER), content
