"""XPath's regular expressions, which REGEX and REPLACE take, in Python's dialect."""

import re
import sys
import unicodedata
from collections.abc import Callable
from itertools import groupby

_FLAGS = {"i": re.IGNORECASE, "m": re.MULTILINE, "s": re.DOTALL, "x": 0, "q": 0}
_PIECE = re.compile(r"\\[pP]\{\w+\}|\\.|\[\^?|-\[|.", re.DOTALL)
_IN_REPLACEMENT = re.compile(r"\\([\\$])|\$([0-9]+)|([^\\$]+)|(.)", re.DOTALL)
_NAME_CHARACTERS = {r"\i": r"[^\W\d]", r"\I": r"[\W\d]", r"\c": r"[\w.:-]", r"\C": r"[^\w.:-]"}


def compiled(pattern: str, flags: str) -> re.Pattern[str] | None:
    """None if the pattern or the flags are not valid."""
    if not set(flags) <= _FLAGS.keys():
        return None
    options = 0
    for flag in flags:
        options |= _FLAGS[flag]
    try:
        return re.compile(re.escape(pattern) if "q" in flags else _translated(pattern, flags), options)
    except (re.error, IndexError, OverflowError):
        return None


def _translated(pattern: str, flags: str) -> str:
    pieces = _PIECE.findall(pattern)[::-1]
    translated = []
    while pieces:
        piece = pieces.pop()
        if piece == "-[":
            translated.append("-")
            piece = "[" if pieces[-1] != "^" else "[" + pieces.pop()
        if piece in ("[", "[^"):
            translated.append(_character_class(piece, pieces))
        elif piece[:3] in (r"\p{", r"\P{"):
            translated.append(f"[{_category(piece)}]")
        elif piece == "$" and "m" not in flags:
            translated.append(r"\Z")  # Python's $ also matches before a last line break.
        elif piece == "." and "s" not in flags:
            translated.append(r"[^\n\r]")
        elif not ("x" in flags and piece in " \t\r\n"):
            translated.append(_NAME_CHARACTERS.get(piece, piece))
    return "".join(translated)


def _character_class(opening: str, pieces: list[str]) -> str:
    """Take the rest of a class from the pieces, which are in reverse. It may subtract another, as in [a-z-[aeiou]]."""
    members = []
    subtracted = ""
    while (piece := pieces.pop()) != "]":
        if piece == "-[":
            inner = "[" if pieces[-1] != "^" else "[" + pieces.pop()
            subtracted = f"(?!{_character_class(inner, pieces)})"
        elif piece[:3] in (r"\p{", r"\P{"):
            members.append(_category(piece))
        else:
            members.append(re.escape(piece) if piece[0] in "[&|~" else piece)
    return f"(?:{subtracted}{opening}{''.join(members)}])"


def _category(escape: str) -> str:
    """The characters of a Unicode category such as `\\p{Lu}`, as the inside of a class."""
    name, is_wanted = escape[3:-1], escape[1] == "p"
    ranges = []
    codes = range(sys.maxunicode + 1)
    for is_member, run in groupby(codes, lambda code: unicodedata.category(chr(code)).startswith(name)):
        if is_member == is_wanted:
            members = list(run)
            ranges.append(f"\\U{members[0]:08x}-\\U{members[-1]:08x}")
    if ranges in ([], [f"\\U00000000-\\U{sys.maxunicode:08x}"]):
        raise re.error(f"there is no category {name}")
    return "".join(ranges)


def replaced(pattern: re.Pattern[str], text: str, replacement: str, *, is_literal: bool) -> str | None:
    """The text with each match replaced. None if the replacement is not valid."""
    fill = (lambda _: replacement) if is_literal else _filler(replacement, pattern.groups)
    if fill is None:
        return None
    pieces: list[str] = []
    position = 0
    for found in pattern.finditer(text):
        # Python also finds an empty match just after another, so that ".*" would be replaced twice.
        if not pieces or found.end() > position:
            pieces += [text[position : found.start()], fill(found)]
            position = found.end()
    return "".join([*pieces, text[position:]])


def _filler(replacement: str, groups: int) -> Callable[[re.Match[str]], str] | None:
    parts: list[str | int] = []
    for escaped, digits, plain, stray in _IN_REPLACEMENT.findall(replacement):
        if stray:
            return None
        if not digits:
            parts.append(escaped or plain)
            continue
        # In "$12" the 2 is text, unless there are twelve groups.
        length = min(len(digits), len(str(groups)))
        if length > 1 and int(digits[:length]) > groups:
            length -= 1
        number = int(digits[:length])
        parts += [number if number <= groups else "", digits[length:]]
    return lambda found: "".join(part if isinstance(part, str) else found[part] or "" for part in parts)
