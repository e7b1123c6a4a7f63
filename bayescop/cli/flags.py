"""The command's flags."""

import argparse
import ast
import csv
from collections.abc import Callable
from importlib import metadata
from typing import NoReturn

from bayescop.atomic import user_path
from bayescop.errors import InputError

_SAVED = "a fit.nc, or the folder that holds it"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(message)


def _tree(text: str) -> object:
    try:
        return text if text == "estimate" else ast.literal_eval(text.strip())
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise argparse.ArgumentTypeError("write nested tuples, with names in quotes") from None


def split(text: str) -> list[str]:
    return [part.strip() for part in next(csv.reader([text]), [])]


def _pairs(text: str) -> list[tuple[str, str]]:
    pairs = [part.partition("=") for part in split(text)]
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
        return split(text)
    pairs = _pairs(text)
    return {key: [name for own, name in pairs if own == key] for key, _ in pairs}


def _listed(kind: type) -> Callable[[str], list]:
    def numbers(text: str) -> list:
        return list(map(kind, split(text)))

    return numbers


def _locations(text: str) -> list[list[str]]:
    return [part.split(":") for part in split(text)]


def _weights(text: str) -> object:
    try:
        if "=" not in text:
            return _listed(float)(text)
        return {name: float(weight) for name, weight in _one_each(text).items()}  # type: ignore[attr-defined]
    except ValueError:
        raise argparse.ArgumentTypeError("write numbers, or COLUMN=NUMBER for each") from None


def _given(text: str) -> dict[str, object]:
    conditions: dict[str, object] = {}
    for column, value in _pairs(text):
        try:
            ends = [float(end) if end else None for end in value.split(":", 1)]
        except ValueError:
            raise argparse.ArgumentTypeError(f"{value!r} is not a number or LOW:HIGH") from None
        conditions[column] = ends[0] if len(ends) == 1 else tuple(ends)
    return conditions


def parser() -> argparse.ArgumentParser:
    top = _Parser(prog="bayescop", description="Bayesian copula modelling.")
    top.add_argument("--version", action="version", version=metadata.version("bayescop"))
    commands = top.add_subparsers(dest="command", required=True)

    def command(name: str, text: str) -> Callable:
        options = {"help": text, "description": text, "argument_default": argparse.SUPPRESS}
        return commands.add_parser(name, **options).add_argument  # type: ignore[arg-type]

    _fit_flags(command("fit", "fit a table, and write DIR/fit.nc and DIR/report.html"))

    add = command("simulate", "write posterior-predictive rows of a saved fit as CSV")
    add("fit", metavar="FIT", type=user_path, help=_SAVED)
    add("-n", "--n", "--rows", dest="n", type=int, default=1000, help="how many (default: 1000)")
    add("--out", metavar="FILE", type=user_path, help="default: the standard output")
    add("--given", type=_given, help="values or ranges, such as oil=-0.05,gas=:0")
    add("--covariates", type=lambda text: dict(_pairs(text)), help="such as age=60,sex=F")
    add("--group", help="the group to draw from")
    add("--scale", help="data (the default) or uniform")
    add("--seed", dest="random_seed", metavar="SEED", type=int, help="makes the rows repeatable")

    add = command("report", "write the HTML report of a saved fit")
    add("fit", metavar="FIT", type=user_path, help=_SAVED)
    add("--out", metavar="FILE", type=user_path, help="default: report.html beside the fit")

    add = command("compare", "rank saved fits of the same data by leave-one-out prediction")
    add("fits", metavar="FIT", type=user_path, nargs="+", help=_SAVED)
    add("--out", metavar="FILE", type=user_path, help="also write the table as CSV")
    _backtest_flags(command("backtest", "forecast a portfolio's VaR day by day, and test it"))
    return top


def _file_flags(add: Callable) -> None:
    add("data", metavar="FILE", help="a CSV, TSV, Excel or Parquet file")
    add("--sheet", help="a workbook's sheet (default: the first with a table)")
    add("--encoding", help="such as cp1251, if the file is not Unicode or Windows-1252")
    add("--decimal", help="the decimal mark, if the numbers leave it open")
    add("--na-values", nargs="+", metavar="CODE", help="codes for a missing cell, such as -9999")
    add("--out", metavar="DIR", type=user_path, required=True, help="the folder for the results")
    add("--columns", nargs="+", metavar="NAME", help="the columns to use (default: all numeric)")
    add("--seed", dest="random_seed", metavar="SEED", type=int, help="makes the draws repeatable")
    add("--arma", type=_listed(int), metavar="P,Q", help="a GARCH margin's mean (default: 0,0)")
    add("--order", type=_listed(int), metavar="P,Q", help="the lags of alpha, beta (default: 1,1)")


def _backtest_flags(add: Callable) -> None:
    _file_flags(add)
    add("--copula", type=split, help="one or more, such as gaussian,hac,vine (default: studentt)")
    add("--weights", type=_weights, help="such as 0.7,0.3 or oil=0.7,gas=0.3 (default: equal)")
    add("--level", type=_listed(float), help="of the VaR (default: 0.95,0.99)")
    add("--window", type=int, help="the rows of each fit (default: half of them, up to 1000)")
    add("--days", type=int, help="the last days to test (default: all after the first window)")
    add("--refit", type=int, help="the days between two fits (default: 20)")
    add("--prices", action=argparse.BooleanOptionalAction, help="whether the columns are prices")
    add("--log-returns", action="store_true", help="a return r changes a holding by exp(r) - 1")
    add("--innovation", help="studentt (the default), normal or skewt")
    add("--draws", type=int, help="draws per fit (default: 500)")
    add("--workers", type=int, help="local processes (default: one per processor)")
    add("--scheduler", metavar="ADDRESS", help="a Dask scheduler, in place of local processes")


def _fit_flags(add: Callable) -> None:
    _file_flags(add)
    add(
        "--copula", help="vine (the default), hac, factor, panic, pbc, markov, one family, and more"
    )
    add(
        "--margins",
        type=_one_each,
        help="ranks (the default), plugin, uniform, shared, garch, mem, fimem, a family, or such "
        "as loss=lomax,visits=poisson",
    )
    add("--families", nargs="+", metavar="NAME", help="the candidate families")
    add("--structure", help="a vine's trees: joint, search, sequential, or a selection such as tau")
    add(
        "--method",
        help="mcmc (the default), laplace for a fast vine, or pairwise for a large panic",
    )
    add(
        "--tree",
        type=_tree,
        help="""a HAC's tree: estimate, or such as "(('oil', 'gas'), 'coal')\"""",
    )
    add("--groups", metavar="NAME", help="a column of groups, whose taus are partly pooled")
    add("--graph", type=_pairs, help="the edges of a pbc, tree or network, such as a=b,b=c")
    add(
        "--blocks",
        type=lambda text: _one_each(text) if "=" in text else split(text),
        help="each column's block, such as x,x,y",
    )
    add("--factors", type=int, help="of a factor copula: 1 (the default) or 2")
    add("--components", type=int, help="the trees of a mixture (default: 2)")
    add("--degree", type=int, help="the side of a Bernstein copula's grid")
    add("--locations", type=_locations, help="each column's coordinates, such as 0:0,3:1,2:5")
    add("--kernel", help="matern32 (the default), exponential, squared_exponential; log, linear")
    add("--subordinator", help="compound_poisson (the default), gamma, inverse_gaussian or stable")
    add("--shocks", type=_locations, help="the lifetimes that can end together, such as a,b,a:b")
    add("--baseline", help="exponential (the default), weibull or generalized_exponential")
    add("--shapes", type=_listed(int), help="a Liouville copula's, such as 1,3")
    add("--breaks", type=_listed(float), help="of an ordinal sum or a gluing, such as 0.3,0.7")
    add("--bins", type=int, help="fit a copula with a singular part to so many bins per column")
    add("--covariates", type=_covariates, help="such as age,sex; by outcome, loss=age,loss=sex")
    add("--dependence", type=split, metavar="NAMES", help="the covariates of a family's tau")
    add(
        "--exposure", type=_one_each, metavar="NAME", help="the exposure of counts, or the obligors"
    )
    add("--censored", type=_one_each, help="such as loss=flag; a flag is 1 right, -1 left, or 0")
    add("--clusters", metavar="NAME", help="in long form, the column that marks dependent records")
    add("--within", metavar="NAME", help="the column that gives a record's occasion in its cluster")
    add(
        "--correlation", help="exchangeable, ar1 or unstructured, for a Gaussian, t or panic copula"
    )
    add("--spillover", action="store_true", help="GARCH or MEM margins respond to each other")
    add("--stages", type=int, help="1 fits those margins with the copula, and 2 before it")
    add("--dynamics", help="how the copula changes over time: change_points, regimes or ar1")
    add("--regimes", type=int, help="their number (default: 2)")
    add("--phi", help="a process's persistence: logistic (the default), constant or one")
    add("--innovation", help="normal, studentt or skewt; for a MEM, gamma, weibull or exponential")
    add("--martingale", action="store_true", help="give a process's innovations a random sign")
    add("--y0", type=float, help="the value before a series (default: its first is the start)")
    add("--resolution", type=int, help="raise it if a process's grid is too coarse")
    add("--draws", type=int, help="draws per chain (default: 1000, or more until it converges)")
    add("--tune", type=int, help="tuning steps per chain (default: 500, or 250 for a process)")
    add("--chains", type=int, help="the number of chains (default: 2)")
    add("--target-accept", type=float, help="raise it if there are divergences")
