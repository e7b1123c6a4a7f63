"""The file format of a saved fit: ArviZ's netCDF groups, and the model as JSON beside them."""

import json
import os
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import xarray as xr

from bayescop.atomic import replacing
from bayescop.codec import described, restored
from bayescop.errors import InputError, UndefinedModel
from bayescop.models.base.specification import Specification

FORMAT_VERSION = 2
_REQUIRED_GROUPS = ("posterior", "sample_stats", "log_likelihood", "observed_data")


class SavedFit(NamedTuple):
    groups: dict[str, xr.Dataset]
    specification: Specification
    margins: str
    columns: list[Hashable]


def write(path: str | os.PathLike[str], saved: SavedFit) -> None:
    description = described(saved.specification) | {
        "margins": saved.margins,
        "columns": [int(c) if isinstance(c, int | np.integer) else str(c) for c in saved.columns],
    }
    if probe := saved.specification.probe(saved.groups["posterior"]):
        description["probe"] = probe
    tree = xr.DataTree.from_dict(saved.groups)
    tree.attrs = {
        "bayescop_format_version": FORMAT_VERSION,
        "bayescop_model": json.dumps(description),
    }
    with replacing(path) as temporary:
        tree.to_netcdf(temporary, engine="h5netcdf")


def _check_unchanged(model: Specification, posterior: xr.Dataset, saved: list[float]) -> None:
    """Refuse a user's class that no longer gives the density that it gave when it was saved."""
    try:
        unchanged = np.allclose(model.probe(posterior), saved, rtol=1e-6, atol=1e-6)
    except (KeyError, TypeError, ValueError):
        unchanged = False
    if not unchanged:
        raise UndefinedModel(
            f"the class of its {model.title} has changed since the fit was saved; restore it, and "
            "give the new version another name"
        )


def read(path: str | os.PathLike[str]) -> SavedFit:
    if not os.path.isfile(path):
        raise InputError(f"there is no file {path}")
    try:
        with xr.open_datatree(path, engine="h5netcdf") as opened:
            tree = opened.load()
    except (OSError, ValueError, KeyError, RuntimeError):
        raise InputError(
            f"{path} is not a saved fit, or it is damaged: it cannot be read as netCDF"
        ) from None

    version = tree.attrs.get("bayescop_format_version")
    if not isinstance(version, int | np.integer):
        raise InputError(f"{path} is a netCDF file, but not a fit that bayescop saved")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this bayescop reads up to "
            f"{FORMAT_VERSION}; upgrade it"
        )
    try:
        description = json.loads(tree.attrs["bayescop_model"])
        specification = restored(description)
        groups = {name: tree[name].to_dataset() for name in (*_REQUIRED_GROUPS, *tree.children)}
        if "probe" in description:
            _check_unchanged(specification, groups["posterior"], description["probe"])
        return SavedFit(groups, specification, description["margins"], description["columns"])
    except UndefinedModel as error:
        raise InputError(f"{path} cannot be loaded: {error}") from None
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path} is damaged, or from a newer bayescop: {error!r}") from None
