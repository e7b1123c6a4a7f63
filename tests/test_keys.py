"""A kept result is reused by the same call, and by no other."""

import subprocess
import sys
import threading
from functools import partial
from types import ModuleType

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import bayescop as bc
from bayescop.keys import key_of

FRAME = pd.DataFrame({"x": [1, 2, 3], "y": [0.5, 0.25, 1.0]})


def shifted(data, rng, by=0.0):
    return {"x": by + rng.normal(size=39)}


def closure(by):
    return lambda data, rng: shifted(data, rng, by)


class Shifter:
    def __init__(self, by):
        self.by = by

    def __call__(self, data, rng):
        return shifted(data, rng, self.by)


def with_global(by):
    return eval("lambda: BY", {"BY": by})


@pytest.mark.parametrize(
    "pair",
    [
        lambda: ({"a": 1, "b": 2}, {"b": 2, "a": 1}),
        lambda: (1, 1.0),
        lambda: (1, "1"),
        lambda: (FRAME, FRAME.astype({"x": "category"})),
        lambda: (FRAME, FRAME.astype({"x": str})),
        lambda: (FRAME, FRAME[["y", "x"]]),
        lambda: (FRAME, FRAME.set_axis([3, 2, 1])),
        lambda: [FRAME.astype({"x": pd.CategoricalDtype(x, True)}) for x in ([1, 2, 3], [3, 2, 1])],
        lambda: (np.zeros(2000), np.eye(2000)[1000]),
        lambda: (pm.Beta.dist(1, 2), pm.Beta.dist(1, 2.0001)),
        lambda: (pm.Beta.dist(1, 2), pm.Uniform.dist(1, 2)),
        lambda: (bc.VineStructure.dvine(range(4)), bc.VineStructure.cvine(range(4))),
        lambda: (partial(shifted, by=0), partial(shifted, by=1)),
        lambda: (closure(0), closure(1)),
        lambda: (Shifter(0), Shifter(1)),
        lambda: (with_global(0), with_global(1)),
        lambda: (lambda: 0, lambda: 1),
    ],
)
def test_a_key_sees_each_difference_and_nothing_else(pair):
    first, second = map(key_of, pair())
    assert first != second
    assert [first, second] == list(map(key_of, pair()))


def test_a_log_of_calls_is_no_difference():
    calls = []

    def infer():
        calls.append(1)

    before = key_of(infer)
    infer()
    assert key_of(infer) == before


def test_a_key_sees_an_edit_in_the_users_own_module(tmp_path):
    module, keys = ModuleType("helpers"), set()
    module.__file__ = str(path := tmp_path / "helpers.py")
    for source in "BY = 0", "BY = 1":
        path.write_text(source)
        keys.add(key_of(lambda: module.BY))
    assert len(keys) == 2


def test_a_key_sees_the_version(monkeypatch):
    before = key_of(1)
    monkeypatch.setattr("importlib.metadata.version", lambda name: "99")
    assert key_of(1) != before


def test_what_cannot_be_compared_is_never_reused():
    with pytest.warns(UserWarning, match="not reused"):
        assert key_of(lock := threading.Lock()) != key_of(lock)


def test_another_process_finds_the_same_key():
    code = (
        "import numpy as np, pandas as pd; from bayescop.keys import key_of\n"
        "names = {'a', 'b', 'c'}\n"
        "def infer(x): return np.mean(x), names, x in {'p', 'q', 'r'}\n"
        "print(key_of(infer, pd.DataFrame({'a': ['x', 'y']}), np.random.default_rng(1).spawn(2)))"
    )
    assert len({subprocess.check_output([sys.executable, "-c", code]) for _ in range(2)}) == 1


def test_a_calibration_with_other_arguments_is_computed_anew(tmp_path):
    def coverage(infer):
        options = {"executor": 1, "folder": tmp_path}
        found = bc.calibrate(lambda rng: ({"x": rng.normal()}, None), infer, 40, **options)
        return found.summary().loc["x", "coverage"]

    assert coverage(partial(shifted, by=0)) > 0.7
    assert coverage(partial(shifted, by=9)) == 0
    assert coverage(partial(shifted, by=0)) > 0.7
    assert len(list(tmp_path.glob("*.npz"))) == 80
