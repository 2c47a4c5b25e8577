"""How Virtuoso 7.2 respells typed literals, as its dialect reads them back.

It parses many ill-typed forms leniently, and keeps as they are those that it cannot parse. These changes are not
followed here:

- It rewrites an rdf:XMLLiteral into a plain string, and a WKT literal into a geometry of its own.
- It misreads some durations that have seconds, or both months and hours: P1DT1S becomes 86401.1.
- Its file loader makes an xsd:decimal of an integer beyond 32 bits, though an update keeps it an integer.
- It keeps some padded integers of the smaller datatypes as they are written, such as the xsd:byte +001.
- It makes up a value for an empty date or time, and for an ill-typed positive or non-negative integer.
"""

import calendar
import decimal
import math
import re
from collections.abc import Hashable
from datetime import datetime

from rdflib_timetravel._ocdm.storage import Spelling
from rdflib_timetravel._ocdm.terms import XSD, Term, literal, split_literal
from rdflib_timetravel._ocdm.values import INTEGER_RANGES
from rdflib_timetravel._sources.sparql.spellings.numbers import DECIMAL, INTEGER, to_single

_BOOLEANS = {"true": "1", "false": "0"}
_DIGITS = 40
_DECIMAL_PLACES = 15
_LARGEST_DOUBLE = "1.797693134862316e+308"  # Rounded to sixteen digits, it is too large to read back.

_DURATIONS = ("duration", "dayTimeDuration", "yearMonthDuration")
_STORED_NUMBER = re.compile(r"-?[0-9]+(\.[0-9]+)?(e[+-][0-9]{2,3})?")

_LEADING_INTEGER = re.compile(r"\s*([+-]?[0-9]{1,4000})?")
_LAX_DECIMAL = re.compile(r"[+-]?[0-9]*(\.[0-9]*)?")
_LAX_FLOATING = re.compile(r"([+-]?[0-9]*(?:\.[0-9]*)?)(?:[eE]([+-]?[0-9]+)?)?")

_YEAR = r"(?P<year>-?[0-9]{1,4})"
_MONTH = r"-(?P<month>[0-9]{2})"
_DAY = r"-(?P<day>[0-9]{2})"
_CLOCK = r"(?P<hour>[0-9]{2})(?::(?P<minute>[0-9]{2})(?::(?P<second>[0-9]{2})(?:\.(?P<fraction>[0-9]+))?)?)?"
_ZONE = r"(?P<zone>Z|[+-][0-9]{2}(?::[0-5][0-9])?)?"
# For each datatype, the forms that are parsed and the form that is printed.
_TIMES = {
    "dateTime": (rf"{_YEAR}(?:{_MONTH}(?:{_DAY}(?:T{_CLOCK})?)?)?{_ZONE}", "{year}-{month}-{day}T{clock}"),
    "date": (rf"{_YEAR}(?:{_MONTH}(?:{_DAY})?)?{_ZONE}", "{year}-{month}-{day}"),
    "gYearMonth": (rf"{_YEAR}(?:{_MONTH})?{_ZONE}", "{year}-{month}"),
    "gYear": (rf"{_YEAR}{_ZONE}", "{year}"),
    "time": (rf"{_CLOCK}{_ZONE}", "{clock}"),
}
_DURATION = re.compile(
    r"(?P<sign>-?)P(?:(?P<years>[0-9]+)Y)?(?:(?P<months>[0-9]+)M)?(?:(?P<days>[0-9]+)D)?"
    r"(?:T(?=.)(?:(?P<hours>[0-9]+)H)?(?:(?P<minutes>[0-9]+)M)?(?:(?P<seconds>[0-9]+(?:\.[0-9]+)?)S)?)?"
)


def respell(term: Term) -> Term:
    """The literal that Virtuoso hands back when it is loaded with this one."""
    lexical, datatype, _ = split_literal(term)
    if not datatype.startswith(XSD):
        return term
    name = datatype.removeprefix(XSD)
    if name == "integer":
        return _integer(lexical)
    if name in INTEGER_RANGES:
        lexical = _derived_integer(lexical, name)
    elif name == "decimal":
        lexical = _decimal(lexical)
    elif name in ("double", "float"):
        lexical = _floating(lexical, single=name == "float")
    elif name == "boolean":
        lexical = _BOOLEANS.get(lexical, lexical)
    elif name in _TIMES:
        lexical = _time(lexical, name)
    elif name in _DURATIONS:
        lexical = _duration(lexical)
    return literal(lexical, datatype)


def _integer(lexical: str) -> Term:
    """It reads as many digits as it can, and a number that is too long for it becomes an xsd:decimal."""
    match = _LEADING_INTEGER.match(lexical)
    assert match
    number = int(match[1] or 0)
    if abs(number) < 10**16:
        return literal(str(number), XSD + "integer")
    if re.fullmatch(DECIMAL, lexical):
        return literal(_decimal(lexical), XSD + "decimal")
    return literal(lexical, XSD + "integer")


def _derived_integer(lexical: str, name: str) -> str:
    least, greatest = INTEGER_RANGES[name]
    if lexical.startswith("+"):
        least = min(least, 0)  # It takes +0 for a positive integer.
    if not re.fullmatch(INTEGER, lexical or "0"):
        return lexical
    number = int(lexical or "0")
    wrong_sign = (least >= 0 and lexical.startswith("-")) or (greatest <= 0 and lexical.startswith("+"))
    if wrong_sign or not least <= number <= greatest:
        return lexical
    if name in ("long", "unsignedLong") and abs(number) >= 10**17:
        return lexical
    if name == "unsignedInt" and number >= 2**31:
        return str(number - 2**32)
    return _decimal(str(number))


def _decimal(lexical: str) -> str:
    if not _LAX_DECIMAL.fullmatch(lexical):
        return lexical
    if not re.search("[0-9]", lexical):
        return "0"
    number = decimal.Decimal(lexical)
    whole_digits = max(number.adjusted() + 1, 0)
    if number and whole_digits > _DIGITS:
        return "INF"
    places = min(_DECIMAL_PLACES, _DIGITS - whole_digits)
    context = decimal.Context(prec=2 * _DIGITS, rounding=decimal.ROUND_HALF_UP)
    rounded = context.quantize(number, context.scaleb(1, -places))
    if not rounded:
        return "0"
    return f"{context.normalize(rounded):f}"


def _floating(lexical: str, *, single: bool) -> str:
    match = _LAX_FLOATING.fullmatch(lexical)
    if not match or (lexical.lstrip("-") == _LARGEST_DOUBLE and not single):
        return lexical
    mantissa, exponent = match.groups()
    number = 0.0
    if re.search("[0-9]", mantissa):
        number = float(f"{mantissa}e{exponent or 0}")
    if single:
        number = to_single(number)
    if math.isinf(number):
        return "INF" if number > 0 else "-INF"
    return f"{number:.16g}"


def _time(lexical: str, name: str) -> str:
    parsed, printed = _TIMES[name]
    match = re.fullmatch(parsed, lexical.strip(" "))
    if not match:
        return lexical
    fields = {field: text for field, text in match.groupdict().items() if text}
    year = int(fields.get("year", 1))
    month = fields.get("month", "01")
    day = fields.get("day", "01")
    hour, minute, second = (fields.get(field, "00") for field in ("hour", "minute", "second"))
    zone = _zone(fields.get("zone", ""))
    if (
        not _is_day(year, int(month), int(day))
        or hour > "23"
        or minute > "59"
        or second > "60"
        or zone is None
    ):
        return lexical
    # It keeps microseconds, and prints none, three or six digits of them.
    fraction = fields.get("fraction", "")[:6].ljust(6, "0").removesuffix("000").removesuffix("000")
    clock = f"{hour}:{minute}:{second}.{fraction}".removesuffix(".")
    return printed.format(year=f"{year:04}", month=month, day=day, clock=clock) + zone


def _is_day(year: int, month: int, day: int) -> bool:
    """Whether the day exists in Virtuoso's calendar, which is the Julian one until October 1582."""
    if year == 0 or not 1 <= month <= 12 or (1582, 10, 5) <= (year, month, day) <= (1582, 10, 14):
        return False
    is_leap = year % 4 == 0 if year < 1582 else calendar.isleap(year)
    _, length = calendar.monthrange(2000 if is_leap else 2001, month)
    return 1 <= day <= length


def _zone(zone: str) -> str | None:
    """A time zone as it is printed, or None if it is out of range."""
    if len(zone) == len("+00"):
        zone += ":00"
    if zone[1:] > "14:00":
        return None
    return {"+00:00": "Z", "-00:00": ""}.get(zone, zone)


def _duration(lexical: str) -> str:
    """It keeps only a number: the months if there are any, and else the seconds."""
    match = _DURATION.fullmatch(lexical)
    if not match:
        return lexical
    parts = {unit: float(text or 0) for unit, text in match.groupdict().items() if unit != "sign"}
    months = 12 * parts["years"] + parts["months"]
    seconds = 86400 * parts["days"] + 3600 * parts["hours"] + 60 * parts["minutes"] + parts["seconds"]
    if lexical == "PT0S":
        return lexical
    if not (months or seconds):
        return "0"
    return f"{match['sign']}{months or seconds:.16g}"


def rival_key(term: Term) -> Hashable:
    """Virtuoso indexes a stored literal by this, and so holds only one for each key in a property."""
    lexical, datatype, _ = split_literal(term)
    name = datatype.removeprefix(XSD)
    if _is_number(lexical, name):
        return decimal.Decimal(lexical)
    if name in _TIMES and (match := re.fullmatch(_TIMES[name][0], lexical)):
        return _instant(match) or term
    return term


def _is_number(lexical: str, name: str) -> bool:
    """Whether it stores a literal as a number. One that is ill-typed stays text."""
    if name in INTEGER_RANGES:
        least, greatest = INTEGER_RANGES[name]
        return bool(re.fullmatch(INTEGER, lexical)) and least <= int(lexical) <= greatest
    if name == "boolean":
        return lexical in _BOOLEANS.values()
    if name == "decimal":
        return bool(re.fullmatch(DECIMAL, lexical))
    return name in ("double", "float", *_DURATIONS) and bool(_STORED_NUMBER.fullmatch(lexical))


def _instant(match: re.Match[str]) -> datetime | None:
    """The first instant of a date or a time. One with a zone never equals one without."""
    fields = {field: text for field, text in match.groupdict().items() if text}
    day = f"{fields.get('year', '0001')}-{fields.get('month', '01')}-{fields.get('day', '01')}"
    clock = ":".join(fields.get(field, "00") for field in ("hour", "minute", "second"))
    try:
        return datetime.fromisoformat(f"{day}T{clock}.{fields.get('fraction', '0')}{fields.get('zone', '')}")
    except ValueError:
        return None


VIRTUOSO = Spelling("virtuoso", respell, rival_key)
