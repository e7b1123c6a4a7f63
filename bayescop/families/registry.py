"""The families by name, and the integer codes that stand for a family with its rotation."""

import re

from bayescop.errors import InputError
from bayescop.families.base import Family
from bayescop.families.clayton import Clayton
from bayescop.families.frank import Frank
from bayescop.families.gaussian import Gaussian
from bayescop.families.gumbel import Gumbel
from bayescop.families.independence import Independence
from bayescop.families.joe import Joe
from bayescop.families.studentt import StudentT

FAMILIES: tuple[Family, ...] = (
    Independence(),
    Gaussian(),
    StudentT(),
    Clayton(),
    Gumbel(),
    Frank(),
    Joe(),
)
BY_NAME = {family.name: family for family in FAMILIES}
PARAMETERS = ("tau", *dict.fromkeys(name for family in FAMILIES for name in family.extra))
"""The columns of a vine's parameter matrix. An edge ignores those its family lacks."""

_ALIASES = {"indep": "independence", "normal": "gaussian", "t": "studentt", "student": "studentt"}


def encode(name: str) -> int:
    """Return 4 * (the family's position) + quarter turns, for a name such as ``"gumbel180"``."""
    match = re.fullmatch(r"(.*?)(90|180|270)?", re.sub(r"[\s_-]", "", str(name).lower()))
    assert match is not None
    base = _ALIASES.get(match[1], match[1])
    if base not in BY_NAME:
        raise InputError(
            f"unknown family {str(name)!r}: choose from {', '.join(BY_NAME)}, "
            "with 90, 180 or 270 appended for a rotation"
        )
    return 4 * FAMILIES.index(BY_NAME[base]) + int(match[2] or 0) // 90


def decode(code: int) -> tuple[Family, int]:
    """Return the family and the rotation in degrees."""
    return FAMILIES[code // 4], 90 * (int(code) % 4)


def label(code: int) -> str:
    """Return the name that `encode` maps to this code."""
    family, rotation = decode(code)
    return f"{family.name}{rotation or ''}"


def columns(family: Family) -> list[int]:
    """Return the columns of a parameter matrix that the family reads."""
    if isinstance(family, Independence):
        return []
    return [PARAMETERS.index(name) for name in ("tau", *family.extra)]
