"""The key of compiled code changes with the source behind it, and with nothing else."""

import shutil
import sys
from pathlib import Path

import pytest

from bayescop import jit
from bayescop.numerics.archimedean import density
from bayescop.numerics.families import gumbel
from bayescop.numerics.sampling import leapfrog
from bayescop.numerics.vine_search import posterior
from bayescop.numerics.vines import density as vine_density


@pytest.fixture
def key_after_editing(tmp_path, monkeypatch):
    """Return a function that edits a module in a copy of the package, and gives another's key."""
    original, copy = jit._PACKAGE, tmp_path / "bayescop"
    shutil.copytree(original, copy, ignore=shutil.ignore_patterns("__pycache__", "data"))
    monkeypatch.setattr(jit, "_PACKAGE", copy)

    def forget():
        for function in (jit._read, jit._foundations, jit._source_digest):
            function.cache_clear()

    def key(module, edited=None):
        if edited is not None:
            path = copy / Path(edited.__file__).relative_to(original)
            path.write_text(path.read_text("utf-8") + "EDITED = 1\n", "utf-8")
        forget()
        return jit.fingerprint(module.__name__)

    yield key
    forget()


@pytest.mark.parametrize("edited", [gumbel, vine_density, leapfrog], ids=lambda x: x.__name__)
def test_an_edit_behind_the_code_changes_its_key(key_after_editing, edited):
    before = key_after_editing(posterior)
    assert key_after_editing(posterior, edited) != before


def test_an_edit_elsewhere_does_not(key_after_editing):
    before = key_after_editing(posterior)
    assert key_after_editing(posterior, density) == before


def test_a_module_without_source_gets_no_key():
    assert "bayescop.moved.away" not in sys.modules
    with pytest.raises(FileNotFoundError, match="no source"):
        jit.fingerprint("bayescop.moved.away")
