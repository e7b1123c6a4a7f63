"""Write catalogue.md and its pictures from the registry of copulas."""

import inspect
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pymc as pm
import pytensor
from matplotlib.figure import Figure
from PIL import Image

import bayescop as bc
from bayescop.catalogue import SECTIONS, Entry

TARGET = Path(__file__).with_name("catalogue.md")
HEAD = """# Catalogue

Every copula here is a PyMC [distribution](distributions.md) with draws, and `help()` has its
formula and its domain. `fit` is its name for `bc.fit`. A picture shows 1,000 draws of the first two
variables of one example.

The tails are that example's lower and upper tail dependence. Where they have no formula, a figure
with ~ is the chance that one variable is in its outer 1% if the other is, from {rows:,} draws. `h`
stands for the h-functions, which let a copula be a vine's edge. `make_catalogue.py` writes this
page.
"""
ROWS = 50_000


def works(function: Callable, *arguments: object) -> bool:
    try:
        function(*arguments)
    except (NotImplementedError, ValueError):
        return False
    return True


def supports(entry: Entry) -> str:
    dist = entry.example()
    u = np.full(dist.type.shape[-1], 0.5)
    found = {
        "logp by ties" if dist.owner.op.singular else "logp": works(pm.logp, dist, u),
        "cdf": works(bc.cdf, dist, u),
        "h": works(bc.hfunc, dist, u),
        "tau": works(bc.kendall_tau, dist),
        "rho": works(bc.spearman_rho, dist),
    }
    return ", ".join(name for name, has in found.items() if has)


def draws(entry: Entry, rows: int) -> np.ndarray:
    return pm.draw(entry.example(size=rows), random_seed=0)[:, :2]


def tails(entry: Entry) -> str:
    if works(bc.tail_dependence, dist := entry.example()):
        exact = bc.tail_dependence(dist).eval().reshape(-1, 2)
        # A hierarchy lists its blocks after the pairs between them.
        return "{:.2f}, {:.2f}".format(*exact[int(entry.kind.__name__.startswith("Hierarchical"))])
    u = draws(entry, ROWS)
    return ", ".join(f"~{100 * np.mean(x.all(axis=1)):.1f}" for x in (u < 0.01, u > 0.99))


def described(entry: Entry) -> str:
    """Return the cells of its row that need no evaluation."""
    name, kind = entry.kind.__name__, entry.kind
    parameters = ", ".join(x for x in inspect.signature(kind.dist).parameters if x != "kwargs")
    fit = f"`{entry.fit}`" if entry.fit else ""
    about = f"`{name}({parameters})`<br>{inspect.getdoc(kind).splitlines()[0]}"
    return f"| ![Draws from {name}](catalogue/{name}.png) | {about} | {fit} |"


def write_picture(entry: Entry) -> None:
    ax = (figure := Figure(figsize=(1.2, 1.2))).add_axes((0.01, 0.01, 0.98, 0.98))
    ax.plot(*draws(entry, 1000).T, ".", color="#1f6fb2", markersize=1.2)
    ax.set(xlim=(0, 1), ylim=(0, 1), xticks=[], yticks=[])
    figure.savefig(path := TARGET.with_suffix("") / f"{entry.kind.__name__}.png", dpi=100)
    Image.open(path).convert("RGB").quantize(8).save(path, optimize=True)


if __name__ == "__main__":
    pytensor.config.mode, page = "FAST_COMPILE", HEAD.format(rows=ROWS)
    TARGET.with_suffix("").mkdir(exist_ok=True)
    for title, entries in SECTIONS.items():
        page += (
            f"\n## {title}\n\n| | Distribution | `fit` | Tails | It has |\n|---|---|---|---|---|\n"
        )
        for entry in entries:
            with np.errstate(all="ignore"):
                page += f"{described(entry)} {tails(entry)} | {supports(entry)} |\n"
                write_picture(entry)
    TARGET.write_text(page, encoding="utf-8")
