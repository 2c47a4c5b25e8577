"""SPARQL's functions and casts on terms: sections 17.4 and 17.5.

Each takes bound terms, and gives a term or else None, which is an error. The forms that need more than their
arguments' values, such as IF and NOW, are in `expressions.py`.
"""

import hashlib
import math
import re
from collections.abc import Callable
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal
from functools import partial
from urllib.parse import quote

from rdflib_timetravel._ocdm.terms import (
    TAG_PATTERN,
    XSD,
    XSD_STRING,
    Term,
    is_blank,
    is_iri,
    is_literal,
    literal,
    split_literal,
    text_of,
)
from rdflib_timetravel._ocdm.vocabulary import RDF
from rdflib_timetravel._query.native import xsd
from rdflib_timetravel._query.native.xsd import (
    DECIMAL,
    DOUBLE,
    FLOAT,
    INTEGER,
    Number,
    boolean,
    integer,
    number_of,
)
from rdflib_timetravel._query.tree import JOIN_KEY

Function = Callable[..., Term | None]

_TAG = re.compile(TAG_PATTERN)
_WHITE_SPACE = " \t\r\n"

# Strings.


def string_of(term: Term) -> tuple[str, str] | None:
    """The text and the language of a string, with or without one."""
    if not is_literal(term):
        return None
    lexical, datatype, language = split_literal(term)
    return None if datatype else (lexical, language)


def simple_string(term: Term) -> str | None:
    """The text of a string that has no language."""
    return term[1:-1] if is_literal(term) and term.endswith('"') else None


def _str(term: Term) -> Term | None:
    return None if is_blank(term) else literal(text_of(term))


def _lang(term: Term) -> Term | None:
    if not is_literal(term):
        return None
    _, _, language = split_literal(term)
    return literal(language)


def _datatype(term: Term) -> Term | None:
    if not is_literal(term):
        return None
    _, datatype, language = split_literal(term)
    return RDF + "langString" if language else datatype or XSD_STRING


def _strdt(term: Term, datatype: Term) -> Term | None:
    text = simple_string(term)
    if text is None or not is_iri(datatype) or datatype == RDF + "langString":
        return None
    return literal(text, datatype.replace('"', "%22"))


def _strlang(term: Term, tag: Term) -> Term | None:
    text, language = simple_string(term), simple_string(tag)
    if text is None or language is None or not _TAG.fullmatch(language):
        return None
    return literal(text, language=language)


def _on_text(change: Callable[[str], str]) -> Function:
    """A function that changes a string's text and keeps its language."""

    def function(term: Term) -> Term | None:
        if (string := string_of(term)) is None:
            return None
        text, language = string
        return literal(change(text), language=language)

    return function


def _strlen(term: Term) -> Term | None:
    return None if string_of(term) is None else integer(len(text_of(term)))


def _encode_for_uri(term: Term) -> Term | None:
    return None if string_of(term) is None else literal(quote(text_of(term), safe="", errors="surrogatepass"))


def _substr(term: Term, *bounds: Term) -> Term | None:
    string = string_of(term)
    numbers = [number.value for number in map(number_of, bounds) if number and number.rank == INTEGER]
    if string is None or len(numbers) < len(bounds):
        return None
    text, language = string
    # Positions count from 1, and those before it are counted but hold nothing.
    start = numbers[0] - 1
    end = start + numbers[1] if len(numbers) > 1 else len(text)
    return literal(text[max(start, 0) : max(end, 0)], language=language)


def _on_two_strings(apply: Callable[[str, str, str], Term | None]) -> Function:
    """A function of two strings, of which the second has no language or that of the first."""

    def function(first: Term, second: Term) -> Term | None:
        left, right = string_of(first), string_of(second)
        if left is None or right is None:
            return None
        (text, language), (part, its_language) = left, right
        return apply(text, part, language) if its_language in ("", language) else None

    return function


def _before(text: str, part: str, language: str) -> Term:
    place = text.find(part)
    return literal("") if place < 0 else literal(text[:place], language=language)


def _after(text: str, part: str, language: str) -> Term:
    place = text.find(part)
    return literal("") if place < 0 else literal(text[place + len(part) :], language=language)


def _concat(*terms: Term) -> Term | None:
    strings = [string for string in map(string_of, terms) if string is not None]
    if len(strings) < len(terms):
        return None
    languages = {language for _, language in strings}
    return literal(
        "".join(text for text, _ in strings), language=languages.pop() if len(languages) == 1 else None
    )


def _langmatches(tag: Term, wanted: Term) -> Term | None:
    language, language_range = simple_string(tag), simple_string(wanted)
    if language is None or language_range is None:
        return None
    if language_range == "*":
        return boolean(language != "")
    return boolean(f"{language}-".lower().startswith(f"{language_range}-".lower()))


def _digest(algorithm: str, term: Term) -> Term | None:
    text = simple_string(term)
    if text is None:
        return None
    return literal(
        hashlib.new(algorithm, text.encode(errors="surrogatepass"), usedforsecurity=False).hexdigest()
    )


# Numbers.


def _on_number(exact: Callable[[Decimal], Decimal], floating: Callable[[float], float]) -> Function:
    def function(term: Term) -> Term | None:
        number = number_of(term)
        if number is None:
            return None
        if number.rank >= FLOAT:
            return xsd.term_of(Number(number.rank, floating(number.value)))
        return xsd.term_of(Number(number.rank, exact(Decimal(number.value))))

    return function


def _rounding(mode: str, shift: str = "0") -> Function:
    def exact(value: Decimal) -> Decimal:
        return xsd.EXACT.add(value, Decimal(shift)).to_integral_value(mode)

    def floating(value: float) -> float:
        return math.copysign(float(exact(Decimal(value))), value) if math.isfinite(value) else value

    return _on_number(exact, floating)


# Times.


def _field_of_time(name: str, term: Term) -> Term | None:
    value = getattr(xsd.time_of(term), name, None)
    if value is None:
        return None
    return xsd.term_of(Number(DECIMAL if name == "seconds" else INTEGER, value))


def _timezone(term: Term) -> Term | None:
    time = xsd.time_of(term)
    if time is None or not time.zone:
        return None
    hours, minutes = divmod(abs(time.offset), 60)
    length = "".join(f"{count}{unit}" for count, unit in ((hours, "H"), (minutes, "M")) if count)
    return literal(f"{'-' * (time.offset < 0)}PT{length or '0S'}", XSD + "dayTimeDuration")


def _tz(term: Term) -> Term | None:
    time = xsd.time_of(term)
    if time is None:
        return None
    # rdflib respells Z as +00:00, so the two cannot be told apart.
    return literal("Z" if time.zone and not time.offset else time.zone)


# Casts.

# As a string, a float or a double has an exponent unless it lies between these.
_SMALLEST_PLAIN, _LARGEST_PLAIN = Decimal("1e-6"), Decimal("1e6")


def _to_string(term: Term) -> Term | None:
    """Unlike STR, this spells a number or a time as XPath does, whatever its lexical form."""
    kind, content = xsd.value_of(term)
    if kind == "number":
        return literal(_number_as_string(content))
    if not isinstance(content, xsd.Time):
        return _str(term)
    text = text_of(term).removesuffix(content.zone)
    if "." in text:
        text = text.rstrip("0").removesuffix(".")
    zone = "Z" if content.zone and not content.offset else content.zone
    return literal(text + zone)


def _number_as_string(number: Number) -> str:
    lexical = xsd.lexical_of(number)
    if number.rank >= FLOAT and not math.isfinite(number.value):
        return lexical
    exact = Decimal(lexical).normalize(xsd.EXACT)
    if number.rank < FLOAT or not exact or _SMALLEST_PLAIN <= abs(exact) < _LARGEST_PLAIN:
        return format(exact, "f")
    mantissa, _, exponent = format(exact, "E").partition("E")
    if "." not in mantissa:
        mantissa += ".0"
    return f"{mantissa}E{int(exponent)}"


def _to_number(datatype: str, rank: int, term: Term) -> Term | None:
    kind, content = xsd.value_of(term)
    number: Number | None = None
    if kind == "string":
        number = xsd.parse_number(content.strip(_WHITE_SPACE), datatype)
    elif kind == "boolean":
        number = xsd.promoted(Number(INTEGER, int(content)), rank)
    elif kind == "number" and rank >= FLOAT:
        number = xsd.promoted(content, rank)
    elif kind == "number" and (content.rank < FLOAT or math.isfinite(content.value)):
        exact = Decimal(xsd.lexical_of(content))
        number = Number(rank, exact if rank == DECIMAL else int(exact))
    if number is None or xsd.parse_number(xsd.lexical_of(number), datatype) is None:
        return None
    return literal(xsd.lexical_of(number), datatype)


def _to_boolean(term: Term) -> Term | None:
    kind, content = xsd.value_of(term)
    if kind == "string":
        kind, content = xsd.value_of(literal(content.strip(_WHITE_SPACE), XSD + "boolean"))
    if kind == "boolean":
        return boolean(content)
    return boolean(xsd.truth_of(term)) if kind == "number" else None


def _to_time(datatype: str, term: Term) -> Term | None:
    text = simple_string(term)
    time = xsd.time_of(term)
    if time is not None and time.datatype == datatype:
        text = text_of(term)
    elif time is not None and time.day is not None:
        date, _, clock = text_of(term).removesuffix(time.zone).partition("T")
        parts = {
            "dateTime": f"{date}T00:00:00",
            "date": date,
            "gYearMonth": date[:-3],
            "gYear": date[:-6],
            "time": clock,
        }
        text = parts[datatype.removeprefix(XSD)] + time.zone
    if text is None or xsd.parse_time(text.strip(_WHITE_SPACE), datatype) is None:
        return None
    return literal(text.strip(_WHITE_SPACE), datatype)


FUNCTIONS: dict[str, Function] = {
    JOIN_KEY: xsd.equality_key,
    "STR": _str,
    "LANG": _lang,
    "DATATYPE": _datatype,
    "STRDT": _strdt,
    "STRLANG": _strlang,
    "SAMETERM": lambda left, right: boolean(left == right),
    "ISIRI": lambda term: boolean(is_iri(term)),
    "ISBLANK": lambda term: boolean(is_blank(term)),
    "ISLITERAL": lambda term: boolean(is_literal(term)),
    "ISNUMERIC": lambda term: boolean(number_of(term) is not None),
    "STRLEN": _strlen,
    "SUBSTR": _substr,
    "UCASE": _on_text(str.upper),
    "LCASE": _on_text(str.lower),
    "STRSTARTS": _on_two_strings(lambda text, part, _: boolean(text.startswith(part))),
    "STRENDS": _on_two_strings(lambda text, part, _: boolean(text.endswith(part))),
    "CONTAINS": _on_two_strings(lambda text, part, _: boolean(part in text)),
    "STRBEFORE": _on_two_strings(_before),
    "STRAFTER": _on_two_strings(_after),
    "ENCODE_FOR_URI": _encode_for_uri,
    "CONCAT": _concat,
    "LANGMATCHES": _langmatches,
    "PLUS": _on_number(lambda value: value, lambda value: value),
    "MINUS": _on_number(Decimal.copy_negate, lambda value: -value),
    "ABS": _on_number(Decimal.copy_abs, abs),
    "CEIL": _rounding(ROUND_CEILING),
    "FLOOR": _rounding(ROUND_FLOOR),
    "ROUND": _rounding(ROUND_FLOOR, "0.5"),
    "TIMEZONE": _timezone,
    "TZ": _tz,
    **{
        name.upper(): partial(_field_of_time, name)
        for name in ("year", "month", "day", "hours", "minutes", "seconds")
    },
    **{name.upper(): partial(_digest, name) for name in ("md5", "sha1", "sha256", "sha384", "sha512")},
}

#: Each takes one argument.
CASTS: dict[str, Function] = {
    XSD_STRING: _to_string,
    XSD + "boolean": _to_boolean,
    XSD + "decimal": partial(_to_number, XSD + "decimal", DECIMAL),
    XSD + "float": partial(_to_number, XSD + "float", FLOAT),
    XSD + "double": partial(_to_number, XSD + "double", DOUBLE),
    **{XSD + name: partial(_to_number, XSD + name, INTEGER) for name in ("integer", "int", "long")},
    **{
        XSD + name: partial(_to_time, XSD + name)
        for name in ("dateTime", "date", "gYearMonth", "gYear", "time")
    },
}
