"""Cutting a long list into pages."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from http import HTTPStatus
from typing import Generic, TypeVar

from rdflib_timetravel.server._exchanges import RefusalError, WebRequest
from rdflib_timetravel.server._urls import Urls

_T = TypeVar("_T")


@dataclass(frozen=True)
class Pager:
    """Which page of a list a request asks for."""

    request: WebRequest
    #: The parameter that holds the page's number.
    parameter: str
    number: int
    pages: int
    #: The length of the whole list.
    total: int
    #: The position in the list of the page's first item.
    offset: int

    @classmethod
    def of(cls, request: WebRequest, total: int, size: int, parameter: str = "page") -> "Pager":
        pages = max(math.ceil(total / size), 1)
        text = (request.get(parameter) or "1").strip()
        if not (text.isascii() and text.isdigit() and len(text) < 10):
            raise RefusalError(HTTPStatus.BAD_REQUEST, f"the parameter {parameter!r} must be a page's number")
        number = int(text)
        if not 1 <= number <= pages:
            raise RefusalError(HTTPStatus.NOT_FOUND, f"there is no page {number}: the last is page {pages}")
        return cls(request, parameter, number, pages, total, (number - 1) * size)

    def url(self, number: int) -> str:
        return this_page_with(self.request, **{self.parameter: number})

    @property
    def action(self) -> str:
        """Where the form for a page's number is sent."""
        return Urls(self.request.root)(_path(self.request))

    @property
    def other_parameters(self) -> list[tuple[str, str]]:
        return [(name, value) for name, value in self.request.parameters if value and name != self.parameter]


@dataclass(frozen=True)
class Page(Generic[_T]):
    """One page of a list."""

    items: Sequence[_T]
    pager: Pager


def paginate(request: WebRequest, items: Sequence[_T], size: int, parameter: str = "page") -> Page[_T]:
    """The page that the request's parameter names, or else the first."""
    pager = Pager.of(request, len(items), size, parameter)
    return Page(items[pager.offset : pager.offset + size], pager)


def this_page_with(request: WebRequest, /, **changes: object) -> str:
    """The URL of the page that was asked for, with some parameters changed. None removes one."""
    parameters: dict[str, object] = {name: value for name, value in request.parameters if value}
    return Urls(request.root)(_path(request), **{**parameters, **changes})


def _path(request: WebRequest) -> str:
    if request.route == "log":
        return "/"
    return f"/{request.route}"
