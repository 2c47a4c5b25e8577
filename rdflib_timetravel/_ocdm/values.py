"""Comparing typed literals by value, for stores that may have respelt them."""

import decimal
import math
import re
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from typing import NamedTuple

from rdflib_timetravel._ocdm.terms import XSD, Term, literal, split_literal, to_node
from rdflib_timetravel._ocdm.times import parse_datetime

_NUMBER, _INSTANT = XSD + "decimal", XSD + "dateTime"
# A store may turn a datatype into another of its family. Each family is named after one of its members.
_MEMBERS = {
    _NUMBER: "double float integer long int short byte nonNegativeInteger positiveInteger"
    " nonPositiveInteger negativeInteger unsignedLong unsignedInt unsignedShort unsignedByte",
    _INSTANT: "dateTimeStamp",
    XSD + "duration": "dayTimeDuration yearMonthDuration",
}
_FAMILIES = {XSD + name: family for family, members in _MEMBERS.items() for name in members.split()}
_ZERO_OFFSET = re.compile(r"[+-]00:00$")

# These are the coarsest roundings that stores are known to make: 6 digits of an xsd:float, 13 digits of
# another number, 15 decimal places, and whole milliseconds.
_FLOAT_TOLERANCE = 1e-5
_NUMBER_TOLERANCE = 1e-12
_SMALLEST_FRACTION = 1e-15
_TIME_TOLERANCE = timedelta(milliseconds=1)

#: The least and the greatest value of xsd:integer and of each type that is derived from it.
INTEGER_RANGES: dict[str, tuple[float, float]] = {
    "integer": (-math.inf, math.inf),
    "nonNegativeInteger": (0, math.inf),
    "positiveInteger": (1, math.inf),
    "nonPositiveInteger": (-math.inf, 0),
    "negativeInteger": (-math.inf, -1),
    "long": (-(2**63), 2**63 - 1),
    "int": (-(2**31), 2**31 - 1),
    "short": (-(2**15), 2**15 - 1),
    "byte": (-(2**7), 2**7 - 1),
    "unsignedLong": (0, 2**64 - 1),
    "unsignedInt": (0, 2**32 - 1),
    "unsignedShort": (0, 2**16 - 1),
    "unsignedByte": (0, 2**8 - 1),
}


class Value(NamedTuple):
    """What a typed literal means."""

    datatype: str
    family: str
    #: It is text where the family has no order that matters here, or the literal is ill-typed.
    value: Decimal | datetime | str


def value_of(term: Term) -> Value:
    lexical, datatype, _ = split_literal(term)
    family = _FAMILIES.get(datatype, datatype)
    try:
        if family == _NUMBER:
            number = Decimal(lexical.strip())
            return Value(datatype, family, "NaN" if number.is_nan() else number)
        if family == _INSTANT:
            return Value(datatype, family, parse_datetime(lexical))
    except (ArithmeticError, ValueError):
        return Value(datatype, datatype, lexical)
    if not datatype.startswith(XSD):
        return Value(datatype, family, str(to_node(term)))
    return Value(datatype, family, _ZERO_OFFSET.sub("Z", str(to_node(term))))


def value_key(term: Term) -> Term:
    """A literal that is the same for all typed literals of one family and one value."""
    _, family, value = value_of(term)
    try:
        if isinstance(value, Decimal):
            exact = decimal.Context(decimal.MAX_PREC, Emin=decimal.MIN_EMIN, Emax=decimal.MAX_EMAX)
            value = exact.normalize(exact.plus(value))  # The sum with zero makes -0 into 0.
        elif isinstance(value, datetime) and value.tzinfo:
            value = value.astimezone(UTC)
    except ArithmeticError:
        return term
    return literal(str(value), family)


def distance(written: Value, stored: Value) -> float | None:
    """How far apart two values are, if a store can have made the one into the other; otherwise None."""
    if written.family != stored.family:
        return None
    before, after = written.value, stored.value
    if before == after:
        return 0.0
    if isinstance(before, Decimal) and isinstance(after, Decimal):
        return _rounding_of_number(before, after, is_float=written.datatype == XSD + "float")
    if isinstance(before, datetime) and isinstance(after, datetime):
        gap = abs(_with_zone(before) - _with_zone(after))
        if gap < _TIME_TOLERANCE:
            return gap.total_seconds()
    return None


def _rounding_of_number(written: Decimal, stored: Decimal, *, is_float: bool) -> float | None:
    is_integer = written.as_tuple().exponent == 0
    if is_integer and not is_float:
        return None  # No store rounds an integer.
    tolerance = _FLOAT_TOLERANCE if is_float else _NUMBER_TOLERANCE
    if not math.isclose(written, stored, rel_tol=tolerance, abs_tol=_SMALLEST_FRACTION):
        return None
    if math.isinf(stored):  # Both are too large for a store to tell from infinity.
        return math.inf
    return float(abs(written - stored))


def _with_zone(time: datetime) -> datetime:
    return time.replace(tzinfo=time.tzinfo or UTC)
