"""Each family's distribution, by the family's name."""

from typing import Any

from bayescop.distributions import archimedean, bivariate, elliptical
from bayescop.distributions.pair import PairCopula

BY_FAMILY: dict[str, Any] = {
    kind.rv_type.family.name: kind
    for module in (archimedean, bivariate, elliptical)
    for kind in vars(module).values()
    if PairCopula in getattr(kind, "__mro__", ()) and kind.rv_type is not None
}
