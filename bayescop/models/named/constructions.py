"""The shock models and constructions that ``bc.fit`` knows by name.

A recipe declares its variables through `Declarations`, and returns the copula. Its keyword
arguments are its options, and its docstring explains its parameters in the report.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayescop.distributions import functions
from bayescop.distributions.composed import Mixture
from bayescop.distributions.constructed import extendible, pairs, patchwork
from bayescop.distributions.constructed.liouville import Liouville
from bayescop.distributions.constructed.maresias import Maresias
from bayescop.distributions.constructed.radial import Radial
from bayescop.distributions.independence import Independence
from bayescop.distributions.singular import exchangeable_shocks, marshall_olkin
from bayescop.distributions.singular.discrete_radial import DiscreteRadial
from bayescop.distributions.singular.frechet import Frechet
from bayescop.distributions.singular.max_linear import BC2
from bayescop.distributions.singular.scale_mixture import Armageddon, ScaleMixture
from bayescop.distributions.singular.triple_stochastic import TripleStochastic
from bayescop.errors import InputError, check_count
from bayescop.models.base.declarations import SHARE, Declarations, beta, between, positive
from bayescop.models.base.parametrised import Variable
from bayescop.numerics.special.logs import Tensor
from bayescop.priors import Prior

_JUMPS = "compound_poisson"


def _levy(new: Declarations, subordinator: str) -> Tensor:
    theta, drift = new.jumps(subordinator), new("drift", SHARE)
    return marshall_olkin.LevyFrailty.dist(subordinator, theta, drift, d=new.d)


def _labels(blocks: Any) -> list[str]:
    if blocks is None:
        raise InputError("this model needs blocks: a label for each column")
    return list(dict.fromkeys(blocks))


def _with_background(new: Declarations, copula: Tensor) -> Tensor:
    """Mix it with independence, so that a row outside its support does not rule it out."""
    share = new("background", beta(1, 9))
    return Mixture.dist(pt.stack([1 - share, share]), [copula, Independence.dist(new.d)])


def cuadras_auge(new: Declarations) -> Tensor:
    """Each shock takes each living variable with the chance alpha."""
    return marshall_olkin.CuadrasAuge.dist(new("alpha", SHARE), new.d)


def exchangeable_marshall_olkin(new: Declarations) -> Tensor:
    """w has the shares of a variable's hazard from the shocks of each size."""
    return marshall_olkin.ExchangeableMarshallOlkin.dist(new.simplex("w", range(1, new.d + 1)))


def levy_frailty(new: Declarations, subordinator: str = _JUMPS) -> Tensor:
    """A smaller theta gives larger shocks, and the drift kills one variable at a time."""
    return _levy(new, subordinator)


def hierarchical_marshall_olkin(
    new: Declarations, blocks: Any = None, subordinator: str = _JUMPS
) -> Tensor:
    """Common Lévy shocks have the share `weight`; a block's own take a member with chance alpha."""
    alpha = new("alpha", SHARE, labels := _labels(blocks))
    sizes = (max(list(blocks).count(label), 2) for label in labels)
    within = [marshall_olkin.CuadrasAuge.dist(alpha[j], size) for j, size in enumerate(sizes)]
    common = marshall_olkin.LevyFrailty.dist(subordinator, new.jumps(subordinator), d=new.d)
    new.measured = ["between", *(f"within {label}" for label in labels)]
    return marshall_olkin.HierarchicalMarshallOlkin.dist(
        blocks, common, within, new("weight", SHARE)
    )


def exchangeable_shock(new: Declarations) -> Tensor:
    """A shock takes each living variable with a chance that differs between the two tails."""
    parts = (
        marshall_olkin.CuadrasAuge.dist(new(f"{x}_alpha", SHARE), new.d) for x in ("upper", "lower")
    )
    return exchangeable_shocks.ExchangeableShock.dist(*parts)


def dirichlet(new: Declarations) -> Tensor:
    """theta is the probability that two variables are equal."""
    return exchangeable_shocks.DirichletCopula.dist(new("theta", SHARE), d=new.d)


def sato_frailty(new: Declarations) -> Tensor:
    """A smaller beta gives more dependence, and larger shocks in the lower tail."""
    return exchangeable_shocks.SatoFrailty.dist(new("beta", positive(0, 1.5)), d=new.d)


def scale_mixture(
    new: Declarations, families: Any = "clayton", subordinator: str = _JUMPS
) -> Tensor:
    """One frailty, with its own tau, speeds up Lévy shocks. A smaller theta makes those larger."""
    family, theta = new.generator(families)
    return ScaleMixture.dist(family, _levy(new, subordinator), theta)


def armageddon(new: Declarations, families: Any = "clayton") -> Tensor:
    """tau is the frailty's, and 1 - alpha the rate of the shock that takes all that are left."""
    family, theta = new.generator(families)
    return Armageddon.dist(family, new("alpha", SHARE), theta, d=new.d)


def frechet(new: Declarations) -> Tensor:
    """w has the weights of the Fréchet bounds and of independence."""
    if new.d > 2:
        return Frechet.dist(new.simplex("w", ["upper", "independence"])[0], d=new.d)
    w = new.simplex("w", ["upper", "lower", "independence"])
    return Frechet.dist(w[0], w[1])


def bc2(new: Declarations) -> Tensor:
    """a and b are the powers, with a the larger. The share `background` of rows is independent."""
    a = new("a", beta(2, 1))
    b = new.show("b", a * new("b_over_a", SHARE._replace(shown=False)))
    return _with_background(new, BC2.dist(a, b))


def discrete_radial(new: Declarations, components: Any = 6) -> Tensor:
    """w has the chances of the radii 1, 2, and so on. The share `background` is independent."""
    check_count("components", components, 2)
    radii = range(1, components + 1)
    return _with_background(
        new, DiscreteRadial.dist(np.array(radii), new.simplex("w", radii), d=new.d)
    )


def triple_stochastic(new: Declarations) -> Tensor:
    """Shocks take each variable with the chance alpha, at a square-root intensity of level 1."""
    shocks = marshall_olkin.CuadrasAuge.dist(new("alpha", SHARE), new.d)
    return TripleStochastic.dist(
        shocks, 1.0, *(new(x, positive(0, 1)) for x in ("reversion", "volatility"))
    )


def liebscher(new: Declarations, families: Any = ("clayton", "gumbel")) -> Tensor:
    """Each factor has its own tau, and takes u and v to its powers a and b."""
    parts = new.copulas(families)
    return pairs.Liebscher.dist(parts, *(new.simplex(x, range(1, len(parts) + 1)) for x in "ab"))


def liouville(new: Declarations, families: Any = "clayton", shapes: Any = None) -> Tensor:
    """tau is that of the frailty's Archimedean copula; the shapes raise the dependence above it."""
    if np.shape(shapes) != (new.d,):
        raise InputError("this model needs shapes: a whole number for each column")
    family, theta = new.generator(families)
    return Liouville.dist(family, shapes, theta)


def archimax(new: Declarations, families: Any = ("clayton", "gumbel")) -> Tensor:
    """tau is that of the generator, and extreme_tau that of the extreme-value part."""
    if np.size(families) != 2:
        raise InputError("families must name the generator, and then the extreme-value family")
    family, theta = new.generator(families[0])
    copula = pairs.Archimax.dist(family, new.copula(families[1], "extreme_"), theta)
    new.show("kendall_tau", functions.kendall_tau(copula))
    return copula


def djm(new: Declarations, families: Any = "gumbel") -> Tensor:
    """tau is that of the generator's Archimedean copula; this one has more dependence."""
    return pairs.DJM.dist(*new.generator(families))


def periodic(new: Declarations) -> Tensor:
    """v - u, as an angle in turns, gathers around the direction with this cosine and sine."""
    # A point of the plane has no seam where the shift wraps around.
    point = new("point", Variable(Prior("Normal", (0.0, 1.0)), shown=False), ["cosine", "sine"])
    concentration = new.show("concentration", pt.sqrt(-pt.expm1(-pt.sum(point**2) / 2)))
    shift = pt.arctan2(point[1], point[0]) / (2 * np.pi)
    new.show("direction", point / pt.sqrt(pt.sum(point**2)), ["cosine", "sine"])
    return pairs.Periodic.dist(concentration, shift)


def radial(new: Declarations) -> Tensor:
    """sigma is the sd of the radius's log. A small one gives negative dependence."""
    return Radial.dist(pm.LogNormal.dist(0, new("sigma", positive(0, 0.8))), d=new.d)


def extendible_ev(new: Declarations, kernel: str = "log") -> Tensor:
    """A larger theta gives more dependence."""
    copula = extendible.ExtendibleEV.dist(new("theta", positive(0, 1.5)), kernel, d=new.d)
    new.show("upper_tail", functions.tail_dependence(copula)[1])
    return copula


def hierarchical_ev(new: Declarations, blocks: Any = None, kernel: str = "log") -> Tensor:
    """A copula of all variables has the share `weight`, and each block's own has the rest."""
    thetas = (
        new("common", positive(0, 1.5)),
        new("within", positive(0, 1.5), labels := _labels(blocks)),
    )
    copula = extendible.HierarchicalEV.dist(blocks, *thetas, new("weight", SHARE), kernel)
    places = ["between", *(f"within {label}" for label in labels)]
    new.show("upper_tail", functions.tail_dependence(copula)[:, 1], places)
    return copula


def maresias(new: Declarations) -> Tensor:
    """alpha is 1 at independence, and 2 at the most dependence."""
    return Maresias.dist(new("alpha", between(1, 2)), d=new.d)


def distorted(new: Declarations, families: Any = "gumbel") -> Tensor:
    """tau is that of the base copula, whose odds the distortion divides by theta."""
    theta = new.show("theta", 1 / new("inverse_theta", SHARE._replace(shown=False)))
    return pairs.Distorted.dist(new.copula(families), theta)


def _pieces(new: Declarations, families: Any, breaks: Any) -> list[Tensor]:
    if breaks is None:
        raise InputError("this model needs breaks: where its parts meet, between 0 and 1")
    count = np.size(breaks) + 1
    if np.size(families) not in (1, count):
        raise InputError(f"families must name one family, or one for each of the {count} parts")
    return new.copulas(np.resize(families, count).tolist(), signed=new.d == 2)


def ordinal_sum(new: Declarations, families: Any = "gaussian", breaks: Any = None) -> Tensor:
    """Each cube along the diagonal has its own tau, from the lowest on."""
    return patchwork.OrdinalSum.dist(_pieces(new, families, breaks), breaks)


def gluing(new: Declarations, families: Any = "gaussian", breaks: Any = None) -> Tensor:
    """Each slice of the first column has its own tau, from the lowest on."""
    return patchwork.Gluing.dist(_pieces(new, families, breaks), breaks)


def singular_mixture(new: Declarations) -> Tensor:
    """p and q shape the mixture of curves, and the share `background` of rows is independent."""
    shapes = (new(x, between(2, 20)._replace(domain=(1.0, None))) for x in "pq")
    return _with_background(new, pairs.SingularMixture.dist(new("alpha", between(0, 0.5)), *shapes))


def _named(*recipes: Callable) -> dict[str, Callable]:
    return {recipe.__name__: recipe for recipe in recipes}


TIED = _named(
    cuadras_auge,
    exchangeable_marshall_olkin,
    levy_frailty,
    hierarchical_marshall_olkin,
    exchangeable_shock,
    dirichlet,
    sato_frailty,
    scale_mixture,
    armageddon,
)
"""Their likelihoods are by pattern of ties, unless the data are binned."""
BINNED = _named(frechet, bc2, discrete_radial, triple_stochastic)
RECIPES = (
    TIED
    | BINNED
    | _named(
        liebscher,
        archimax,
        djm,
        periodic,
        distorted,
        singular_mixture,
        liouville,
        radial,
        extendible_ev,
        hierarchical_ev,
        maresias,
        ordinal_sum,
        gluing,
    )
)
