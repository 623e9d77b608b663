"""A program written against release 0.1.0 keeps working: its surface may grow, but not shrink or change."""

import json

import pytest

from byzopt.view.live.server import Dashboard
from tests.released import surface
from tests.released.scenarios import FIXTURES

RELEASED = json.loads((FIXTURES / "surface.json").read_text("utf-8"))


@pytest.mark.parametrize("part", ["names", "commands", "kinds"])
def test_what_was_declared_is_kept(part):
    assert surface.breaks(RELEASED[part], getattr(surface, part)()) == []


def test_results_keep_their_attributes_and_keys(tmp_path):
    assert surface.breaks(RELEASED["results"], surface.results(tmp_path)) == []


def test_the_live_page_keeps_its_routes(tmp_path):
    assert surface.breaks(RELEASED["routes"], surface.routes(tmp_path, Dashboard)) == []


@pytest.mark.parametrize(
    ("later", "is_kept"),
    [
        (lambda a, b=1, c=2: 0, True),
        (lambda a=0, b=1: 0, True),
        (lambda a: 0, False),
        (lambda a, b=2: 0, False),
        (lambda a, c=2, b=1: 0, False),
        (lambda a, *, b=1: 0, False),
        (lambda a, b=1, *, c: 0, False),
        (lambda x, b=1: 0, False),
    ],
)
def test_only_additions_count_as_kept(later, is_kept):
    found = surface.breaks(surface.signature("f", lambda a, b=1: 0), surface.signature("f", later))
    assert (found == []) == is_kept
