from . import plots as plots
from . import simulate as simulate
from . import widgets as widgets  # type: ignore[attr-defined]  # Its source is ../widgets.
from .data import FeatureTable as FeatureTable
from .data import Run as Run
from .data import SampleSheet as SampleSheet
from .errors import Cancelled as Cancelled
from .errors import FileError as FileError
from .errors import InputError as InputError
from .errors import MsalignError as MsalignError
from .fdr.qvalues import null_share as null_share
from .fdr.qvalues import q_values as q_values
from .features.clustering import cluster_peaks as cluster_peaks
from .features.detection import centroid_run as centroid_run
from .features.detection import detect_peaks as detect_peaks
from .features.lcms import find_features as find_features
from .features.reference import FeatureReference as FeatureReference
from .features.results import Features as Features
from .io import file_info as file_info
from .io import read_run as read_run
from .io import write_mzml as write_mzml
from .io.samples import read_samples as read_samples
from .rt.alignment import align_runs as align_runs
from .rt.alignment import assess_alignment as assess_alignment
from .rt.results import Alignment as Alignment
from .rt.results import Assessment as Assessment
from .rt.time_warping import DtwResult as DtwResult
from .rt.time_warping import dtw as dtw
from .rt.warp import Warp as Warp
from .rt.warp import apply_warps as apply_warps
from .rt.warp import load_warps as load_warps
from .variance.components import VarianceComponents as VarianceComponents
from .variance.components import variance_components as variance_components
from .variance.planning import plan_study as plan_study
from .workflows.examples import write_example as write_example
from .workflows.workflow import Workflow as Workflow

__version__: str
