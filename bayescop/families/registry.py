"""The families by name, and the integer codes that stand for a family with its rotation."""

import re
from collections.abc import Sequence

from bayescop.errors import InputError
from bayescop.families.amh import AMH, AMHGenerator
from bayescop.families.base import Family
from bayescop.families.clayton import Clayton, ClaytonGenerator
from bayescop.families.frank import Frank, FrankGenerator
from bayescop.families.gaussian import Gaussian
from bayescop.families.generator import Generator
from bayescop.families.gumbel import Gumbel, GumbelGenerator
from bayescop.families.independence import Independence
from bayescop.families.inverse_gaussian import InverseGaussian, InverseGaussianGenerator
from bayescop.families.joe import Joe, JoeGenerator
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
"""The families of a vine's edges. Each reaches every tau between -1 and 1."""
PAIR_FAMILIES: tuple[Family, ...] = (*FAMILIES, AMH(), InverseGaussian())
GENERATORS: tuple[Generator, ...] = (
    ClaytonGenerator(),
    GumbelGenerator(),
    FrankGenerator(),
    JoeGenerator(),
    AMHGenerator(),
    InverseGaussianGenerator(),
)
BY_NAME = {family.name: family for family in PAIR_FAMILIES}
PARAMETERS = ("tau", *dict.fromkeys(name for family in FAMILIES for name in family.extra))
"""The columns of a vine's parameter matrix. An edge ignores those its family lacks."""

_ALIASES = {"indep": "independence", "normal": "gaussian", "t": "studentt", "student": "studentt"}


def encode(name: str, among: Sequence[Family] = FAMILIES) -> int:
    """Return 4 * (the family's position) + quarter turns, for a name such as ``"gumbel180"``."""
    names = [family.name for family in among]
    match = re.fullmatch(r"(.*?)(90|180|270)?", re.sub(r"[\s_-]", "", str(name).lower()))
    assert match is not None
    base = _ALIASES.get(match[1], match[1])
    if base not in names:
        problem = "this model cannot use the" if base in BY_NAME else "unknown"
        raise InputError(
            f"{problem} family {str(name)!r}: choose from {', '.join(names)}, "
            "with the degrees appended for a rotation"
        )
    return 4 * names.index(base) + int(match[2] or 0) // 90


def encode_generator(name: str) -> int:
    """Return the code among `GENERATORS`. Two quarter turns give the survival copula."""
    code = encode(name, [generator.family for generator in GENERATORS])
    if code % 2:
        raise InputError(f"{name!r} is a pair copula; only a rotation of 180 has more variables")
    return code


def generator_label(code: int) -> str:
    """Invert `encode_generator`."""
    return GENERATORS[code // 4].family.name + "180" * bool(code % 4)


def decode(code: int) -> tuple[Family, int]:
    """Return the family and the rotation in degrees."""
    return PAIR_FAMILIES[code // 4], 90 * (int(code) % 4)


def label(code: int) -> str:
    """Return the name that `encode` maps to this code."""
    family, rotation = decode(code)
    return f"{family.name}{rotation or ''}"


def columns(family: Family) -> list[int]:
    """Return the columns of a parameter matrix that the family reads."""
    if isinstance(family, Independence):
        return []
    return [PARAMETERS.index(name) for name in ("tau", *family.extra)]
