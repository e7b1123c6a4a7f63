"""Make a fit's groups follow ArviZ's schema, and hold all that PyMC needs beside its model.

New fits and loaded ones of every format version pass through here.
"""

from bayescop.margins.empirical import Margins
from bayescop.mcmc.draws import Groups
from bayescop.models.base.specification import Specification


def completed(groups: Groups, specification: Specification, kind: str) -> Groups:
    """Add what is missing. `kind` is that of the margins."""
    observed = groups["observed_data"]
    margins = Margins.from_dataset(kind, observed)
    # ArviZ looks for a predictive partner of each variable, so what describes rows is a coordinate.
    describing = (
        x for x in map(str, observed) if x in ("groups", "time") or x.startswith("column_")
    )
    observed = observed.set_coords(list(describing))
    if specification.observed not in observed:
        observed[specification.observed] = specification.observed_part(observed["data"])
    posterior = specification.with_free_variables(groups["posterior"], margins)
    found = groups | {"posterior": posterior, "observed_data": observed}
    if constants := specification.constant_data():
        found["constant_data"] = constants.assign(groups.get("constant_data", {}))
    return found
