"""Align and analyse replicate mass-spectrometry data, with a measure of trust at every step."""

import sys as _sys

import lazy_loader

from msalign._moved import MovedModules as _MovedModules

__version__ = "0.3.0"

# The public names are listed in __init__.pyi, and imported when first used.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

_sys.meta_path.append(_MovedModules())
