"""Bayesian multiple imputation for surveys.

The public API is the names in ``__all__``, listed in ``__init__.pyi``. Each is imported on
first use, because PyMC and ArviZ take seconds to load.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

__version__ = "0.1.0"
