"""Dynamical large deviations of stochastic chains, by matrix product states."""

import lazy_loader

from .runtime.moved import forward_old_names

__version__ = "0.3.0"

# The public names are listed in __init__.pyi. They load on first use, so that the command's help and its
# errors need no numba.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
forward_old_names()
