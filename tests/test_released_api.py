"""A program that was written against the last release still runs.

`released_api.json` is `public_api.snapshot` at that release, with each model's options.
"""

import json
from pathlib import Path

import pytest

from tests.public_api import snapshot

RELEASED = json.loads((Path(__file__).parent / "released_api.json").read_text(encoding="utf-8"))
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
CHANGED_DEFAULTS = {("fit", "draws")}
"""It was 1000, and is now at least that."""


@pytest.fixture(scope="module")
def current():
    return snapshot()


def positional(arguments):
    return [name for name, kind, *_ in arguments if kind in POSITIONAL]


def test_every_name_takes_its_arguments(current):
    assert set(RELEASED["names"]) - set(current["names"]) == set()
    changed = set()
    for name, before in RELEASED["names"].items():
        if name == "Fit.__init__":
            # It takes private objects. A fit comes from `fit` or `load`.
            continue
        now = {own[0]: own for own in current["names"][name]}
        assert positional(now.values())[: len(positional(before))] == positional(before), name
        for argument, _, *default in before:
            if default and now.get(argument, [])[2:] != default:
                changed.add((name, argument))
            assert now.pop(argument, None), (name, argument)
        required = [x for x, kind, *default in now.values() if not default and "VAR" not in kind]
        assert not (before and required), name
    assert changed == CHANGED_DEFAULTS


def test_every_flag_is_read_as_before(current):
    assert {flag: current["flags"].get(flag) for flag in RELEASED["flags"]} == RELEASED["flags"]
