from .alignment import chromatograms as chromatograms
from .alignment import dtw_path as dtw_path
from .alignment import warp_curves as warp_curves
from .quality import intensity_pairs as intensity_pairs
from .quality import residual_quantiles as residual_quantiles
from .quality import time_errors as time_errors
from .quality import verdicts as verdicts
from .runs import ion_traces as ion_traces
