"""Facts about XSD's numbers that more than one server's spelling needs."""

import decimal
import math
import struct

# Python refuses to read an integer of more than 4,300 digits.
INTEGER = r"[+-]?[0-9]{1,4000}"
DECIMAL = r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)"
FLOATING = DECIMAL + r"(?:[eE][+-]?[0-9]+)?"


def to_single(number: float) -> float:
    """The nearest number that a 32-bit float can hold."""
    try:
        return float(struct.unpack("f", struct.pack("f", number))[0])
    except OverflowError:
        return math.copysign(math.inf, number)


def shortest_single(number: float) -> str:
    """The fewest digits that give back a 32-bit float."""
    for places in range(1, 8):
        text = f"{number:.{places}e}"
        if to_single(float(text)) == number:
            return text
    return f"{number:.8e}"


def as_java_prints(text: str) -> str:
    """Before version 19, Java prints a few numbers with more digits than this. Those read back as the same number."""
    context = decimal.Context()
    number = context.normalize(decimal.Decimal(text))
    exponent = ""
    if number and not -3 <= number.adjusted() < 7:
        exponent = f"E{number.adjusted()}"
        number = context.scaleb(number, -number.adjusted())
    digits = f"{number:f}"
    if "." not in digits:
        digits += ".0"
    return digits + exponent
