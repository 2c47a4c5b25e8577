"""The converter beside the peer's, on the same files."""

import shutil
from functools import partial
from statistics import median

from harness import peak_heap, timed
from time_agnostic_library.ocdm_converter import OCDMConverter
from workloads import GRAPH, START, STEPS, read_lines, write_lookalike

from rdflib_timetravel import convert, from_folder

AGENT = "https://example.org/editor"


def write_copies(changesets, folder):
    folder.mkdir()
    state = set()
    for number, revision in enumerate(changesets, 1):
        state = (
            read_lines(revision.content)
            if revision.content
            else state - read_lines(revision.removed) | read_lines(revision.added)
        )
        (folder / f"{number}.nt").write_text("".join(line + "\n" for line in sorted(state)), encoding="utf-8")
    return from_folder(folder, start=START)


def measure(work):
    scratch = work / "conversion"
    shutil.rmtree(scratch, ignore_errors=True)
    changesets = from_folder(
        write_lookalike(scratch / "changesets", "daily"), start=START, step=STEPS["daily"]
    )
    copies = write_copies(changesets, scratch / "copies")
    outputs, times = (scratch / "data.nq", scratch / "provenance.nq"), [revision.when for revision in copies]
    peer, pairs = OCDMConverter(GRAPH, AGENT), [(r.added[0], r.removed[0]) for r in changesets[1:]]

    def ours(revisions):
        return convert(revisions, *outputs, graph=GRAPH, agent=AGENT)

    theirs = {
        "full copies": partial(
            peer.convert_from_ic, [revision.content for revision in copies], times, *outputs
        ),
        "changesets": partial(peer.convert_from_cb, changesets[0].content, pairs, times, *outputs),
    }
    for name, revisions in (("full copies", copies), ("changesets", changesets)):
        runs = [(timed(partial(ours, revisions))[0], timed(theirs[name])[0]) for _ in range(7)]
        our_time, their_time = map(median, zip(*runs, strict=True))
        few, many = (peak_heap(partial(ours, revisions[:count])) for count in (8, 80))
        yield (
            f"from {name}",
            {
                "ours (s)": our_time,
                "peer (s)": their_time,
                "ratio": their_time / our_time,
                "peak heap (MB) at 8 versions": few,
                "at 80": many,
            },
        )
    shutil.rmtree(scratch)
