"""When a cached read may serve a view, and when it must be made again."""

import threading
import time
from datetime import UTC, datetime, timedelta

import pytest
from rdflib import Literal
from support.oracle import EX, retitled, titles

from rdflib_timetravel import Archive

NEW_BOOK = (EX.c, EX.title, Literal("new"), EX.g)


@pytest.fixture
def proxy(oxigraph, proxy_to):
    return proxy_to(oxigraph.load(retitled()))


def requests_for(proxy, read):
    before = len(proxy.requests)
    read()
    return len(proxy.requests) - before


@pytest.mark.parametrize("delay", [1, 50])
def test_a_commit_that_lands_a_little_after_its_time_shows_in_a_new_view(oxigraph, delay):
    """A writer dates its snapshot first and commits later. A read in between is not the last word."""
    moment = datetime.now(UTC) - timedelta(seconds=delay)
    archive = Archive(oxigraph.load(retitled()), cache_ttl=None)
    assert titles(archive.at(moment)) == ["v2"]
    oxigraph.load(retitled().commit(moment, add=[NEW_BOOK]))
    assert titles(archive.at(moment)) == ["new", "v2"]


def test_a_moment_over_a_minute_old_is_served_from_the_cache(proxy):
    moment = datetime.now(UTC) - timedelta(seconds=60.5)
    archive = Archive(proxy.url)
    assert requests_for(proxy, lambda: titles(archive.at(moment))) > 0
    assert requests_for(proxy, lambda: titles(archive.at(moment))) == 0


def test_a_view_of_now_is_served_by_its_own_reads(proxy):
    now = Archive(proxy.url).at()
    assert requests_for(proxy, lambda: titles(now)) > 0
    assert requests_for(proxy, lambda: titles(now)) == 0


@pytest.mark.parametrize("subject", [EX.a, None])
def test_a_read_that_began_before_a_refresh_is_not_cached_after_it(oxigraph, proxy, subject):
    """The provenance is repaired and the archive refreshed while a reply is on its way, for each reply."""
    repaired = retitled().nquads().replace("v1", "repaired")

    def read(archive):
        return {str(title) for title in archive.at("2020-06").objects(subject, EX.title)}

    def opened():
        """A refresh waits for the request that recognizes the server, so that one is made beforehand."""
        proxy.fault = None
        archive = Archive(proxy.url, cache_ttl=None)
        archive.history(EX.b)
        proxy.requests.clear()
        return archive

    def refresh_after(request, forward):
        with one_at_a_time:
            reply = forward()
            if request.number == number:
                oxigraph.load(repaired)
                archive.refresh()
        return reply

    one_at_a_time = threading.Lock()
    read(opened())
    for number in range(len(proxy.requests)):
        oxigraph.load(retitled())
        archive = opened()
        proxy.fault = refresh_after
        read(archive)
        assert read(archive) - {"gone"} == {"repaired"}, number


def test_reads_after_a_refresh_are_cached_again(proxy):
    archive = Archive(proxy.url)
    titles(archive.at("2020"))
    archive.refresh()
    assert requests_for(proxy, lambda: titles(archive.at("2020"))) > 0
    assert requests_for(proxy, lambda: titles(archive.at("2020"))) == 0


def test_a_read_is_trusted_only_for_the_time_to_live(proxy):
    archive = Archive(proxy.url, cache_ttl=0.01)
    titles(archive.at("2020"))
    time.sleep(0.02)
    assert requests_for(proxy, lambda: titles(archive.at("2020"))) > 0


@pytest.mark.parametrize(("size", "is_kept"), [(0, False), (1, False), (1000, True)])
def test_a_read_is_kept_only_if_it_fits(proxy, size, is_kept):
    archive = Archive(proxy.url, cache_size=size)

    def read():
        assert len(list(archive.at("2020").predicate_objects(EX.a))) == 2

    read()
    assert (requests_for(proxy, read) == 0) == is_kept
