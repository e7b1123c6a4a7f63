"""Write api.md from the package's signatures and docstrings."""

import inspect
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pymc as pm

import bayescop as bc

TARGET = Path(__file__).with_name("api.md")


def entry(name: str, item: Any, called: Any) -> str:
    arguments = ""
    if inspect.isclass(item) and getattr(called, "__module__", "").startswith("pymc."):
        # The arguments are PyMC's, and differ between its versions.
        arguments = "(...)"
    elif callable(called) and not (inspect.isclass(item) and issubclass(item, Exception)):
        parameters = inspect.signature(called).parameters.values()
        names = [p.name for p in parameters if p.name not in ("self", "kwargs")]
        arguments = f"({', '.join(names)})"
    return f"- `{name}{arguments}`: {inspect.getdoc(item).splitlines()[0]}"


def members(kind: type) -> Iterator[str]:
    for name in dir(kind):
        if not name.startswith("_") and (item := getattr(kind, name)).__doc__:
            yield entry(name, item, item)


def reference() -> str:
    public = {name: getattr(bc, name) for name in bc.__all__ if name != "stats"}
    results = [bc.Fit, bc.Forecast, bc.Backtest, bc.Calibration, bc.VineStructure]
    sections: dict[str, list[str]] = {"Functions": [], "Distributions": [], "Other classes": []}
    for name, item in public.items():
        if not inspect.isclass(item):
            sections["Functions"].append(entry(name, item, item))
        elif issubclass(item, pm.Distribution):
            sections["Distributions"].append(entry(name, item, item.dist))
        elif item not in results:
            sections["Other classes"].append(entry(name, item, item.__init__))
    sections |= {f"bc.{kind.__name__}": list(members(kind)) for kind in results}
    functions = (getattr(bc.stats, name) for name in bc.stats.__all__)
    sections["bc.stats"] = [entry(f.__name__, f, f) for f in functions]
    head = "# Reference\n\n`help()` has each entry in full. `make_reference.py` writes this page.\n"
    return head + "".join(f"\n## {k}\n\n" + "\n".join(v) + "\n" for k, v in sections.items())


if __name__ == "__main__":
    TARGET.write_text(reference(), encoding="utf-8")
