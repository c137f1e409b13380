"""Align and analyse replicate mass-spectrometry data, with a measure of trust at every step."""

import lazy_loader

__version__ = "0.2.0"

# The public names are listed in __init__.pyi, and imported when first used.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
