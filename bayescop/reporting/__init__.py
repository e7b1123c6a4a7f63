"""Plots and the report. They are imported on first use, since a fit needs no Matplotlib."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
