"""A class for each kind of copula model, of dynamics and of margins that ``bc.fit`` takes."""

# isort: skip_file
# Help and errors list the kinds in this order.
from bayescop.models.base.declarations import Parameters as Parameters
from bayescop.models.base.declared import Declared as Declared
from bayescop.models.base.model import Model as Model
from bayescop.models.base.options import MODELS as MODELS, option as option
from bayescop.models.base.supports import Supports as Supports
from bayescop.models.vine.model import Vine as Vine
from bayescop.models.hac.model import HAC as HAC
from bayescop.models.one_family.model import Family as Family
from bayescop.models.series.convolution_ar import ConvolutionAR as ConvolutionAR
from bayescop.models.series.markov import Markov as Markov
from bayescop.models.structured.panic import Panic as Panic
from bayescop.models.structured.pbc import PBC as PBC
from bayescop.models.factor.model import Factor as Factor
from bayescop.models.factor.additive import AdditiveFactor as AdditiveFactor
from bayescop.models.structured.grouped_t import GroupedT as GroupedT
from bayescop.models.structured.bernstein import Bernstein as Bernstein
from bayescop.models.structured.trees import (
    Tree as Tree,
    TreeAverage as TreeAverage,
    TreeMixture as TreeMixture,
)
from bayescop.models.structured.correlations import (
    GaussianProcess as GaussianProcess,
    Network as Network,
    SparseGaussian as SparseGaussian,
)
from bayescop.models.named.shocks import (
    Armageddon as Armageddon,
    CuadrasAuge as CuadrasAuge,
    Dirichlet as Dirichlet,
    ExchangeableMarshallOlkin as ExchangeableMarshallOlkin,
    ExchangeableShock as ExchangeableShock,
    HierarchicalMarshallOlkin as HierarchicalMarshallOlkin,
    LevyFrailty as LevyFrailty,
    SatoFrailty as SatoFrailty,
    ScaleMixture as ScaleMixture,
)
from bayescop.models.named.binned import (
    BC2 as BC2,
    DiscreteRadial as DiscreteRadial,
    Frechet as Frechet,
    TripleStochastic as TripleStochastic,
)
from bayescop.models.named.pairs import (
    DJM as DJM,
    Archimax as Archimax,
    Distorted as Distorted,
    Liebscher as Liebscher,
    Periodic as Periodic,
    SingularMixture as SingularMixture,
)
from bayescop.models.named.constructions import (
    ExtendibleEV as ExtendibleEV,
    Gluing as Gluing,
    HierarchicalEV as HierarchicalEV,
    Liouville as Liouville,
    Maresias as Maresias,
    OrdinalSum as OrdinalSum,
    Radial as Radial,
)
from bayescop.models.named.lifetimes import MarshallOlkin as MarshallOlkin
from bayescop.models.named.defaults import Defaults as Defaults
from bayescop.models.one_family.independence import Independence as Independence
from bayescop.models.dynamic.model import (
    ChangePoints as ChangePoints,
    Dynamics as Dynamics,
    LatentTau as LatentTau,
    Regimes as Regimes,
)
from bayescop.models.with_margins.base import (
    MarginModel as MarginModel,
    PluginMargins as PluginMargins,
    RankMargins as RankMargins,
    SharedMargins as SharedMargins,
    UniformMargins as UniformMargins,
)
from bayescop.models.with_margins.garch import (
    FIMEMMargins as FIMEMMargins,
    GARCHMargins as GARCHMargins,
    MEMMargins as MEMMargins,
)
from bayescop.models.with_margins.parametric import ParametricMargins as ParametricMargins
