"""pyvinecopulib's selection over bayescop's default families."""

import numpy as np
import pyvinecopulib as pv

FAMILIES = ("indep", "gaussian", "student", "clayton", "gumbel", "frank", "joe")


def select(u: object, **options: object) -> pv.Vinecop:
    families = [getattr(pv.BicopFamily, name) for name in FAMILIES]
    controls = pv.FitControlsVinecop(family_set=families, num_threads=1, **options)
    return pv.Vinecop.from_data(np.asfortranarray(u), controls=controls)
