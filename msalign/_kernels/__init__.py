"""Compiled loops. They trust their callers to pass valid, contiguous arrays."""

import os

try:
    from msalign._kernels.dtw import has_avx2
except ModuleNotFoundError as error:
    raise ImportError(
        "msalign's compiled kernels are missing. In the checkout, run `pip install -e .` "
        "(it needs a C compiler); or, if msalign is installed, start Python in another folder."
    ) from error


def use_avx2() -> bool:
    """Whether to take the vector path. MSALIGN_PORTABLE=1 turns it off."""
    return has_avx2() and os.environ.get("MSALIGN_PORTABLE") != "1"
