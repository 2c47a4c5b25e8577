"""Deltas, versions and blame for people, laid out as git would."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from datetime import UTC, datetime
from itertools import groupby

from rich.text import Text

from rdflib_timetravel._archive.display import cell
from rdflib_timetravel._archive.results import Delta, Quad, Version, signed
from rdflib_timetravel._cli.tables import Shortener
from rdflib_timetravel._cli.terminal import console, harmless, one_line, write
from rdflib_timetravel._timelines.timeline import Triple


def _print_change(removed: Iterable[Quad], added: Iterable[Quad], short: Shortener) -> None:
    out = console()
    for sign, quad in sorted(signed(removed, added), key=lambda change: change[1][1]):
        _, predicate, value, graph = (short(node, quoted=True) for node in quad)
        line = Text(f"  {sign} {predicate} {value}", "green" if sign == "+" else "red")
        out.print(line.append(graph and f"  in {graph}", "dim"), soft_wrap=True)


def print_delta(delta: Delta) -> None:
    """A coloured diff, entity by entity."""
    short = Shortener()
    for entity, group in groupby(
        sorted(delta.removed | delta.added, key=lambda q: str(q[0])), lambda q: q[0]
    ):
        quads = set(group)
        console().print(Text(short(entity, quoted=True), "bold"), soft_wrap=True)
        _print_change(quads & delta.removed, quads & delta.added, short)


def print_versions(versions: Iterable[Version], *, patch: bool) -> None:
    """Versions as git shows commits."""
    out, short = console(), Shortener()
    for number, version in enumerate(versions):
        size = f"+{len(version.added)} -{len(version.removed)}"
        heading = f"{_time(version)}  {version.kind} of {short(version.entity)}  {size}"
        out.print(Text("\n" * bool(number) + heading, "yellow"), soft_wrap=True)
        for label, nodes in (
            ("Agent", version.agents),
            ("Source", version.sources),
            ("Absorbs", version.absorbed),
        ):
            for node in nodes:
                write(f"{label + ':':8} {one_line(str(node))}\n")
        for line in harmless(version.description or "").splitlines():
            write(f"    {line}\n")
        if patch:
            _print_change(version.removed, version.added, short)


def print_blame(blamed: Mapping[Triple, Version | None]) -> None:
    """Triples under the versions that brought them, newest first."""
    out, short = console(), Shortener()
    lines: dict[Version | None, list[str]] = defaultdict(list)
    for (_, predicate, value), version in blamed.items():
        lines[version].append(f"  {short(predicate, quoted=True)} {short(value, quoted=True)}\n")
    for version in [*newest_first(filter(None, lines)), *[None] * (None in lines)]:
        heading = "No snapshot on record"
        if version:
            subject = (version.description or "").partition("\n")[0]
            heading = "  ".join(
                filter(None, [_time(version), *map(short, version.agents), one_line(subject)])
            )
        out.print(Text(heading, "yellow"), soft_wrap=True)
        write("".join(sorted(lines[version])))


def newest_first(versions: Iterable[Version]) -> list[Version]:
    return sorted(versions, key=lambda version: version.time or datetime.min.replace(tzinfo=UTC))[::-1]


def _time(version: Version) -> str:
    return cell(version.time) or "unknown time"
