"""Imports point downwards only."""

import ast
import subprocess
import sys
from pathlib import Path

import bayescop

LAYERS = [
    {"catalogue"},
    {"__main__", "__init__"},
    {"cli", "stats"},
    {"workflow"},
    {"results"},
    {"reporting"},
    {"checks", "risk"},
    {"models"},
    {"reading"},
    {"margins"},
    {"priors"},
    {"mcmc"},
    {"distributions"},
    {"numerics"},
    {"jax_bridge", "parallel"},
    {"atomic", "compat", "frames", "home", "interrupts", "jit", "keys"},
    {"errors"},
]
DEPTH = {name: depth for depth, layer in enumerate(LAYERS) for name in layer}


def imported_parts(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        yield from (
            f"{name}.__init__".split(".")[1] for name in names if name.split(".")[0] == "bayescop"
        )


def test_imports_point_downwards():
    root = Path(bayescop.__file__).parent
    for path in root.rglob("*.py"):
        own = path.relative_to(root).parts[0].removesuffix(".py")
        for other in imported_parts(path):
            assert other == own or DEPTH[other] > DEPTH[own], (
                f"{path.name} in {own} imports {other}"
            )


def test_names_are_imported_on_first_use():
    code = (
        "import sys, bayescop as bc; assert 'pymc' not in sys.modules; bc.Panic; import pymc; "
        "assert pymc.STEP_METHODS[-1].name == 'threshold_step'; "
        "assert 'bayescop.models' not in sys.modules; bc.load(sys.argv[1]).summary()"
    )
    saved = Path(__file__).parent / "saved_fits" / "markov_v1.nc"
    assert not subprocess.run([sys.executable, "-c", code, saved]).returncode
    assert all(hasattr(bayescop, name) for name in bayescop.__all__)
