"""The ``bayescop`` command."""

import argparse
import ast
import csv
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import metadata
from pathlib import Path
from typing import NoReturn

import pandas as pd

from bayescop.errors import ConvergenceWarning, InputError
from bayescop.workflow.fitting import fit

_BAD_INPUT, _INTERRUPTED = 2, 130
_OUTPUTS = ("fit.nc", "report.html")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(message)


def _tree(text: str) -> object:
    try:
        return text if text == "estimate" else ast.literal_eval(text.strip())
    except (SyntaxError, ValueError):
        raise argparse.ArgumentTypeError("write nested tuples, with names in quotes") from None


def _split(text: str) -> list[str]:
    return [part.strip() for part in next(csv.reader([text]), [])]


def _pairs(text: str) -> list[tuple[str, str]]:
    pairs = [part.partition("=") for part in _split(text)]
    if not all(key and value for key, _, value in pairs):
        raise argparse.ArgumentTypeError("write OUTCOME=VALUE for every entry, or for none")
    return [(key.strip(), value.strip()) for key, _, value in pairs]


def _one_each(text: str) -> object:
    if "=" not in text:
        return text
    if len(dict(pairs := _pairs(text))) < len(pairs):
        raise argparse.ArgumentTypeError("an outcome is named twice")
    return dict(pairs)


def _covariates(text: str) -> object:
    if "=" not in text:
        return _split(text)
    pairs = _pairs(text)
    return {key: [name for own, name in pairs if own == key] for key, _ in pairs}


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="bayescop", description="Bayesian copula modelling.")
    parser.add_argument("--version", action="version", version=metadata.version("bayescop"))
    command = parser.add_subparsers(dest="command", required=True).add_parser(
        "fit",
        help="fit a copula to a table",
        description="Fit a copula, print its summary, and write DIR/fit.nc and DIR/report.html.",
        argument_default=argparse.SUPPRESS,
    )
    add = command.add_argument
    add("data", metavar="FILE", help="a CSV file with a header")
    add("--out", metavar="DIR", type=Path, required=True, help="the folder for the results")
    add("--copula", help="vine (the default), hac, convolution_ar, or one family")
    add(
        "--margins",
        type=_one_each,
        help="ranks (the default), plugin, uniform, a family, or such as loss=lomax,visits=poisson",
    )
    add("--columns", nargs="+", metavar="NAME", help="the columns to use (default: all)")
    add("--families", nargs="+", metavar="NAME", help="the candidate families")
    add(
        "--structure", help="a vine's trees: joint, sequential, or a selection such as tau or cvine"
    )
    add("--method", help="mcmc (the default), or laplace for a fast first look at a vine")
    add(
        "--tree",
        type=_tree,
        help="""a HAC's tree: estimate, or such as "(('oil', 'gas'), 'coal')\"""",
    )
    add("--groups", metavar="NAME", help="a column of groups, whose taus are partly pooled")
    add("--covariates", type=_covariates, help="such as age,sex; by outcome, loss=age,loss=sex")
    add("--dependence", type=_split, metavar="NAMES", help="the covariates of a family's tau")
    add("--exposure", type=_one_each, metavar="NAME", help="the exposure of counts")
    add("--censored", type=_one_each, help="such as loss=flag; a flag is 1 right, -1 left, or 0")
    add("--clusters", metavar="NAME", help="in long form, the column that marks dependent records")
    add("--within", metavar="NAME", help="the column that gives a record's occasion in its cluster")
    add("--correlation", help="exchangeable, ar1 or unstructured, for a Gaussian or t copula")
    add("--phi", help="a process's persistence: logistic (the default), constant or one")
    add("--innovation", help="a process's innovations: normal (the default) or studentt")
    add("--martingale", action="store_true", help="give a process's innovations a random sign")
    add("--y0", type=float, help="the value before a series (default: its first is the start)")
    add("--resolution", type=int, help="raise it if a process's grid is too coarse")
    add("--draws", type=int, help="draws per chain (default: 1000)")
    add("--tune", type=int, help="tuning steps per chain (default: 500, or 250 for a process)")
    add("--chains", type=int, help="the number of chains (default: 2)")
    add("--target-accept", type=float, help="raise it if there are divergences")
    add("--seed", dest="random_seed", metavar="SEED", type=int, help="makes the draws repeatable")
    return parser


def _check_folder(folder: Path) -> None:
    """Fail before the sampler runs, not after."""
    existing = next(
        path for path in (folder.absolute(), *folder.absolute().parents) if path.exists()
    )
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise InputError(f"cannot write to {folder}: {existing} is not a writable folder")
    for path in (folder / name for name in _OUTPUTS):
        if path.is_dir():
            raise InputError(f"cannot write {path}: it is a folder")


def _printed(table: pd.DataFrame) -> str:
    table = table.round({"ess_bulk": 0}).astype({"ess_bulk": "Int64"})
    digits = "{:z.3f}" if "tau" in table else "{:z.4g}"
    return table.to_string(float_format=digits.format, na_rep="", max_colwidth=40)


def _fit(options: dict) -> None:
    folder = options.pop("out")
    _check_folder(folder)
    for name in ("columns", "families"):
        if len(options.get(name, ())) == 1:
            options[name] = _split(options[name][0])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        result = fit(**options, progressbar=sys.stdout.isatty())
    saved, report = result.save(folder / _OUTPUTS[0]), result.report(folder / _OUTPUTS[1])
    tables = [result.summary()]
    if "margin" in result.idata.posterior:
        tables.append(result.coefficients())
    print("\n\n".join(map(_printed, tables)))
    print(f"\n{result}\nWrote {report} and {saved}.")
    if not result.convergence.converged:
        print("bayescop: warning: this fit has not converged", file=sys.stderr)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status."""
    try:
        options = vars(_parser().parse_args(arguments))
        options.pop("command")
        _fit(options)
    except (InputError, OSError) as error:
        print("bayescop: error:", *str(error).split(), file=sys.stderr)
        return _BAD_INPUT
    except KeyboardInterrupt:
        print("bayescop: interrupted", file=sys.stderr)
        return _INTERRUPTED
    return 0
