"""Guided analyses for Jupyter. Each function returns a panel; its `result` is the analysis."""

from __future__ import annotations

from msalign._help import Documented, add_parameters
from msalign.errors import MsalignError
from msalign.io.files import PathLike
from msalign.workflows.workflow import Workflow

from .cells import panel_of_cell
from .guide import Guide
from .guides.alignment import AlignmentGuide
from .guides.comparison import ComparisonGuide
from .guides.features import FeaturesGuide
from .guides.integration import IntegrationGuide
from .guides.silac import SilacGuide
from .guides.spectra import SpectraGuide
from .guides.variance import VarianceGuide
from .launcher import Launcher

__all__ = [
    "alignment",
    "compare",
    "features",
    "integration",
    "silac",
    "spectra",
    "start",
    "variance",
]


def _takes_workflow(function: Documented) -> Documented:
    text = "Saved settings to start from: a `Workflow`, or its workflow.toml. By default, none."
    return add_parameters(function, {"workflow": text})


def start() -> Launcher:
    """A panel that starts from the question, and leads through the guides that answer it.

    Returns
    -------
    The panel. Its `guide` is the guide that was opened last, and its `result` that guide's.

    References
    ----------
    docs/guides.md.

    Examples
    --------
    >>> import msalign.widgets
    >>> panel = msalign.widgets.start()  # In a notebook, end the cell with `panel`.
    >>> panel.guide is None
    True
    """
    return panel_of_cell("start", Launcher)


@_takes_workflow
def alignment(workflow: Workflow | PathLike | None = None) -> Guide:
    """The guide to aligning LC-MS runs.

    Returns
    -------
    The panel. Once it has run, its `result` is that of `align_runs`.

    References
    ----------
    docs/guides.md and docs/alignment.md.

    Examples
    --------
    >>> import msalign.widgets
    >>> guide = msalign.widgets.alignment()  # In a notebook, end the cell with `guide`.
    >>> guide.steps[0].title
    'Runs'
    """
    return _open(AlignmentGuide, workflow)


@_takes_workflow
def features(workflow: Workflow | PathLike | None = None) -> Guide:
    """The guide from LC-MS runs to a feature table.

    Returns
    -------
    The panel. Once it has run, its `result` is that of `find_features`.

    References
    ----------
    docs/guides.md and docs/features.md.

    Examples
    --------
    >>> import msalign.widgets
    >>> guide = msalign.widgets.features()  # In a notebook, end the cell with `guide`.
    >>> guide.steps[0].title
    'Runs'
    """
    return _open(FeaturesGuide, workflow)


@_takes_workflow
def compare(workflow: Workflow | PathLike | None = None) -> Guide:
    """The guide to what differs between groups of samples.

    Returns
    -------
    The panel. Once it has run, its `result` is that of `compare_groups`.

    References
    ----------
    docs/guides.md and docs/compare.md.

    Examples
    --------
    >>> import msalign.widgets
    >>> guide = msalign.widgets.compare()  # In a notebook, end the cell with `guide`.
    >>> guide.steps[0].title
    'Tables'
    """
    return _open(ComparisonGuide, workflow)


@_takes_workflow
def variance(workflow: Workflow | PathLike | None = None) -> Guide:
    """The guide to the sources of variation, and to planning a study.

    Returns
    -------
    The panel. Once it has run, its `result` is that of `variance_components`.

    References
    ----------
    docs/guides.md and docs/variance.md.

    Examples
    --------
    >>> import msalign.widgets
    >>> guide = msalign.widgets.variance()  # In a notebook, end the cell with `guide`.
    >>> guide.steps[0].title
    'Tables'
    """
    return _open(VarianceGuide, workflow)


@_takes_workflow
def spectra(workflow: Workflow | PathLike | None = None) -> Guide:
    """The guide from MALDI or SELDI spectra to a peak table.

    Returns
    -------
    The panel. Once it has run, its `result` is that of `align_spectra`.

    References
    ----------
    docs/guides.md and docs/spectra.md.

    Examples
    --------
    >>> import msalign.widgets
    >>> guide = msalign.widgets.spectra()  # In a notebook, end the cell with `guide`.
    >>> guide.steps[0].title
    'Spectra'
    """
    return _open(SpectraGuide, workflow)


@_takes_workflow
def silac(workflow: Workflow | PathLike | None = None) -> Guide:
    """The guide from SILAC peptides to a protein list.

    Returns
    -------
    The panel. Once it has run, its `result` is that of `quantify_proteins`.

    References
    ----------
    docs/guides.md and docs/silac.md.

    Examples
    --------
    >>> import msalign.widgets
    >>> guide = msalign.widgets.silac()  # In a notebook, end the cell with `guide`.
    >>> guide.steps[0].title
    'Tables'
    """
    return _open(SilacGuide, workflow)


@_takes_workflow
def integration(workflow: Workflow | PathLike | None = None) -> Guide:
    """The guide to the patterns that genes and proteins share.

    Returns
    -------
    The panel. Once it has run, its `result` is that of `integrate`.

    References
    ----------
    docs/guides.md and docs/integration.md.

    Examples
    --------
    >>> import msalign.widgets
    >>> guide = msalign.widgets.integration()  # In a notebook, end the cell with `guide`.
    >>> guide.steps[0].title
    'Tables'
    """
    return _open(IntegrationGuide, workflow)


def _open(kind: type[Guide], workflow: Workflow | PathLike | None) -> Guide:
    saved = (
        workflow if workflow is None or isinstance(workflow, Workflow) else Workflow.load(workflow)
    )

    def make() -> Guide:
        guide = kind()
        if saved is not None:
            try:
                guide.load(saved)
            except MsalignError:
                guide.close()
                raise
        return guide

    return panel_of_cell(kind.command, make, saved)
