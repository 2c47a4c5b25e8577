"""How Jena's TDB2 respells typed literals.

It stores a well-typed value that fits in 56 bits (62 for a double) as the value, and anything else as it is written.
A number that does not fit is respelt once it has left the server's cache. That cannot be followed here.
"""

import math
import re
from datetime import datetime

from rdflib_timetravel._ocdm.storage import Spelling
from rdflib_timetravel._ocdm.terms import XSD, Term, literal, split_literal
from rdflib_timetravel._ocdm.values import INTEGER_RANGES
from rdflib_timetravel._sources.sparql.spellings.numbers import (
    DECIMAL,
    FLOATING,
    INTEGER,
    as_java_prints,
    shortest_single,
    to_single,
)

_BOOLEANS = {"1": "true", "true": "true", "0": "false", "false": "false"}
_WHITE_SPACE = " \t\r\n"
_TIME = re.compile(
    r"(?P<day>[0-7][0-9]{3}-[0-9]{2}-[0-9]{2})"
    r"(?:(?P<clock>T[0-9]{2}:[0-9]{2}:[0-9]{2})(?:\.(?P<fraction>[0-9]{1,3})0*)?)?"
    r"(?P<zone>Z|[+-][0-9]{2}:(?:00|15|30|45))?"
)


def respell(term: Term) -> Term:
    """The literal that TDB2 hands back when it is loaded with this one."""
    lexical, datatype, _ = split_literal(term)
    if not datatype.startswith(XSD):
        return term
    name = datatype.removeprefix(XSD)
    text = lexical.strip(_WHITE_SPACE)
    stored = None
    if name in INTEGER_RANGES:
        stored = _integer(text, name)
    elif name == "decimal":
        stored = _decimal(text)
    elif name in ("double", "float"):
        stored = _floating(text, single=name == "float")
    elif name == "boolean":
        stored = _BOOLEANS.get(text)
    elif name in ("dateTime", "dateTimeStamp", "date"):
        stored = _time(text, name)
    if stored is None:
        return term
    return literal(stored, datatype)


def _integer(text: str, name: str) -> str | None:
    if not re.fullmatch(INTEGER, text):
        return None
    number = int(text)
    least, greatest = INTEGER_RANGES[name]
    if least <= number <= greatest and -(2**55) <= number < 2**55 and len(text) < 20:
        return str(number)
    return None


def _decimal(text: str) -> str | None:
    if not re.fullmatch(DECIMAL, text) or len(text) > 100:
        return None
    whole, _, fraction = text.lstrip("+-").partition(".")
    whole, fraction = whole.lstrip("0") or "0", fraction.rstrip("0") or "0"
    digits = int(whole + fraction)
    sign = "-" if digits and text.startswith("-") else ""
    if not -(2**47) <= int(f"{sign}{digits}") < 2**47:
        return None
    return f"{sign}{whole}.{fraction}"


def _floating(text: str, *, single: bool) -> str | None:
    if text == "+INF":
        return "INF"
    if not re.fullmatch(FLOATING, text):
        return None
    number = float(text)
    if single:
        number = to_single(number)
    if math.isinf(number):
        return "INF" if number > 0 else "-INF"
    if single:
        return as_java_prints(shortest_single(number))
    is_subnormal = abs(number) < 2.0**-1022
    if not (is_subnormal or 2.0**-254 <= abs(number) < 2.0**256):
        return None
    printed = as_java_prints(repr(number))
    return printed if "E" in printed else f"{printed}e0"


def _time(text: str, name: str) -> str | None:
    match = _TIME.fullmatch(text)
    if (
        not match
        or (name == "date") == bool(match["clock"])
        or (name == "dateTimeStamp" and not match["zone"])
    ):
        return None
    if not _is_valid(
        match["day"], match["clock"] or "T00:00:00", match["fraction"] or "", match["zone"] or ""
    ):
        return None
    fraction = f".{match['fraction'] or ''}".rstrip("0").removesuffix(".")
    zone = match["zone"] or ""
    # It mistakes the three offsets that are less than an hour behind UTC.
    zone = {"-00:00": "+00:00", "-00:15": "Z", "-00:30": ""}.get(zone, zone)
    return f"{match['day']}{match['clock'] or ''}{fraction}{zone}"


def _is_valid(day: str, clock: str, fraction: str, zone: str) -> bool:
    if clock == "T24:00:00" and not fraction.strip("0"):
        clock = "T00:00:00"
    try:
        datetime.fromisoformat(day + clock)
    except ValueError:
        return False
    return zone[1:] <= "14:00"


TDB2 = Spelling("tdb2", respell)
