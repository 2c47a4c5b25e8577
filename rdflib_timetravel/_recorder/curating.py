"""Working out a merge, and moving a tag into place."""

from rdflib_timetravel._errors import UsageError
from rdflib_timetravel._ocdm.tags import TAGS, read_tags, tag_quad
from rdflib_timetravel._ocdm.terms import DEFAULT_GRAPH, Term
from rdflib_timetravel._ocdm.times import When, to_datetime, to_text
from rdflib_timetravel._recorder.draft import Draft
from rdflib_timetravel._recorder.records import CommitPlan, Proposal
from rdflib_timetravel._recorder.targets.target import Target
from rdflib_timetravel._recorder.undoing import RecordedHistory
from rdflib_timetravel._timelines.freshness import now


def merging(target: Target, survivor: Term, duplicate: Term) -> CommitPlan:
    """Put the survivor in the duplicate's place, in its own triples and in the links to it. Each keeps its graph."""
    draft = Draft(target, DEFAULT_GRAPH)
    draft.present.load([survivor, duplicate])
    for entity in (survivor, duplicate):
        if not draft.match(entity):
            raise UsageError(f"<{entity}> is not in the data, so it cannot be merged")

    for quad in {*draft.match(duplicate), *draft.match(None, None, duplicate)}:
        subject, predicate, value, graph = quad
        if subject == duplicate:
            subject = survivor
        if value == duplicate:
            value = survivor
        draft.discard(quad)
        draft.add((subject, predicate, value, graph))

    plan = draft.plan()
    proposals = {proposal.entity: proposal for proposal in plan.proposals}
    proposals.setdefault(survivor, Proposal(survivor)).absorbs = duplicate
    return plan._replace(proposals=list(proposals.values()))


def tagged_moment(history: RecordedHistory, at: When | None) -> str:
    """What a tag is to stand for: a time if one is given, or else the id of the commit that made the state."""
    clock = now()
    if at is None:
        last = history.last_commit(clock)
        if last is None:
            raise UsageError("there is no commit to tag yet")
        return last.id
    point = history.point(at)
    if commits := history.commits_at(point.moment):
        return commits[-1 - point.later].id
    time = to_text(to_datetime(point.moment))
    if point.moment > now():
        raise UsageError(f"cannot tag {time}: that is in the future, so its state may still change")
    return time


def place_tag(target: Target, name: str, moment: str, *, move: bool, dry_run: bool) -> None:
    """Store a tag, under a lock on every entity."""
    former = read_tags(target.provenance().lookup(TAGS)).get(name, [])
    if former == [moment]:
        return
    if former and not move:
        raise UsageError(
            f"the tag {name!r} stands for {former[0]} already; to move it, pass move=True (--move)"
        )
    if not dry_run:
        removed = [tag_quad(name, old) for old in former if old != moment]
        target.write_provenance(removed, [tag_quad(name, moment)])
