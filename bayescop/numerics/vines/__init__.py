"""Regular vines: structures, their selection, and sweeps of the kernels over them."""
