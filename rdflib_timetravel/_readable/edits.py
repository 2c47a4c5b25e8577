"""Showing a long value that was edited as just the edit."""

import re
from collections.abc import Iterator, Sequence
from difflib import SequenceMatcher
from typing import NamedTuple, TypeAlias

INDENT = "    "

# Two values that have this share of their lines or words in common count as one edited value.
_ALIKE = 0.5
# So many unchanged lines or words stay on each side of a change.
_CONTEXT = 6
# In a line that is no longer than this, the reader can find the change unaided.
_SHORT_LINE = 200
# Beyond this many pairs of values to compare, each value is shown whole.
_MAX_PAIRS = 2500


class EditedLine(NamedTuple):
    """One line of a diff."""

    #: "-" or "+"; "~" for a change that is told in words; " " for a line that is there for context.
    sign: str
    text: str
    #: The name of the graph, on the last line of a statement that is in a named one.
    graph: str = ""

    def __str__(self) -> str:
        if self.graph:
            return f"{self.sign} {self.text}  in {self.graph}"
        return f"{self.sign} {self.text}"


#: The lines of one statement.
Block: TypeAlias = list[EditedLine]


def changed_lines(removed: Sequence[Block], added: Sequence[Block]) -> Iterator[EditedLine]:
    """The values that went and those that came, and then those that were edited."""
    old, new = list(removed), list(added)
    edits = _take_edits(old, new)
    for block in old:
        yield from _signed("-", block)
    for block in new:
        yield from _signed("+", block)
    for before, after in edits:
        yield from _edit_lines(before, after)


def _signed(sign: str, lines: Block) -> Iterator[EditedLine]:
    return (line._replace(sign=sign) for line in lines)


def _words(line: EditedLine) -> list[str]:
    """The words of a line, each with the white space that follows it."""
    return re.findall(r"\S+\s*|\s+", line.text)


def _is_long(block: Block) -> bool:
    return len(block) > 1 or len(block[0].text) > _SHORT_LINE


def _likeness(before: Block, after: Block) -> float:
    if len(before) == len(after) == 1:
        return SequenceMatcher(None, _words(before[0]), _words(after[0])).quick_ratio()
    return SequenceMatcher(None, before, after).quick_ratio()


def _take_edits(old: list[Block], new: list[Block]) -> list[tuple[Block, Block]]:
    """Take out of the two lists the pairs of long values in which one is an edit of the other."""
    long_old, long_new = list(filter(_is_long, old)), list(filter(_is_long, new))
    if len(long_old) * len(long_new) > _MAX_PAIRS:
        return []
    candidates = []
    for before in long_old:
        for after in long_new:
            likeness = _likeness(before, after)
            if likeness >= _ALIKE and before != after:
                candidates.append((-likeness, before, after))
    pairs = []
    for _, before, after in sorted(candidates):
        if before in old and after in new:
            old.remove(before)
            new.remove(after)
            pairs.append((before, after))
    return pairs


def _edit_lines(before: Block, after: Block) -> Iterator[EditedLine]:
    for tag, old_start, old_end, new_start, new_end in SequenceMatcher(None, before, after).get_opcodes():
        old, new = before[old_start:old_end], after[new_start:new_end]
        if tag == "equal":
            yield from _context_lines(old)
        elif len(old) == len(new) == 1 and _is_long(old):
            yield from _edit_words(old[0], new[0])
        else:
            yield from _signed("-", old)
            yield from _signed("+", new)


def _context_lines(lines: Block) -> Block:
    hidden = len(lines) - 2 * _CONTEXT
    if hidden < _CONTEXT:
        return lines
    return [
        *lines[:_CONTEXT],
        EditedLine(" ", f"{INDENT}[... {hidden:,} unchanged lines]"),
        *lines[-_CONTEXT:],
    ]


def _edit_words(before: EditedLine, after: EditedLine) -> Iterator[EditedLine]:
    """Two long lines, without the long runs of words that they have in common."""
    old_words, new_words = _words(before), _words(after)
    old_text = new_text = ""
    for tag, old_start, old_end, new_start, new_end in SequenceMatcher(
        None, old_words, new_words
    ).get_opcodes():
        old, new = old_words[old_start:old_end], new_words[new_start:new_end]
        if tag == "equal" and len(old) >= 3 * _CONTEXT:
            old = new = [*old[:_CONTEXT], "[...] ", *old[-_CONTEXT:]]
        old_text += "".join(old)
        new_text += "".join(new)
    yield EditedLine("-", old_text, before.graph)
    yield EditedLine("+", new_text, after.graph)
