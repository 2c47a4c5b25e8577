"""Recognising a literal after a store has respelt it."""

import math
import re
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from decimal import Decimal

from rdflib import Literal

from rdflib_timetravel._ocdm.terms import XSD, Term, is_typed, split_literal, to_node
from rdflib_timetravel._ocdm.times import parse_datetime

_FAMILIES = {
    XSD + name: family
    for family, names in {
        "number": "decimal double float integer long int short byte nonNegativeInteger positiveInteger"
        " nonPositiveInteger negativeInteger unsignedLong unsignedInt unsignedShort unsignedByte",
        "instant": "dateTime dateTimeStamp",
        "duration": "duration dayTimeDuration yearMonthDuration",
    }.items()
    for name in names.split()
}
_ZERO_OFFSET = re.compile(r"[+-]00:00$")


def _value(term: Term) -> tuple[str, object]:
    """A typed literal's datatype family and its value there."""
    lexical, datatype, _ = split_literal(term)
    family = _FAMILIES.get(datatype, datatype)
    try:
        if family == "number":
            number = Decimal(lexical.strip())
            return family, "NaN" if number.is_nan() else number
        if family == "instant":
            return family, parse_datetime(lexical)
    except (ArithmeticError, ValueError):
        return datatype, lexical
    node = to_node(term)
    if isinstance(node, Literal) and node.value is not None and datatype.startswith(XSD):
        return family, node.value
    return family, _ZERO_OFFSET.sub("Z", str(node))


def _rounded(written: object, stored: object, single: bool) -> bool:
    """Whether `stored` is `written` at a store's precision: 13 digits, a 32-bit float, or 1 ms."""
    if isinstance(written, Decimal) and isinstance(stored, Decimal):
        if not single and written == written.to_integral_value() and written.as_tuple().exponent == 0:
            return False
        return math.isclose(written, stored, rel_tol=1e-5 if single else 1e-12, abs_tol=1e-15)
    if isinstance(written, datetime) and isinstance(stored, datetime):
        first, second = (when.replace(tzinfo=when.tzinfo or UTC) for when in (written, stored))
        return abs(first - second) < timedelta(milliseconds=1)
    return False


def respelling(written: Term, stored: Iterable[Term]) -> Term | None:
    """The stored term that `written` most plausibly became: equal in value, in the same family."""
    if not is_typed(written):
        return None
    family, value = _value(written)
    datatype = split_literal(written)[1]
    ranked = []
    for candidate in filter(is_typed, stored):
        other_family, other = _value(candidate)
        if other_family == family and (other == value or _rounded(value, other, datatype == XSD + "float")):
            ranked.append((other != value, split_literal(candidate)[1] != datatype, candidate))
    return min(ranked)[2] if ranked else None
