"""Plots of compounds and proteins from LC-MS runs."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from msalign._checks import check_choice
from msalign._help import shared_parameters
from msalign.errors import InputError
from msalign.features.results import Features
from msalign.plots.marks import mark_points
from msalign.plots.style import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    PALE,
    add_legend,
    explain_empty,
    safe_label,
    styled_axes,
)

_KINDS = {"peak": "Detected peaks", "filled": "Filled from the raw signal"}
_MOST_NAMED_RUNS = 24


@shared_parameters
def match_scores(result: Features, *, kind: str = "peak", ax: Axes | None = None) -> Axes:
    """How the cells of compounds scored, against the decoys that would have made a wrong cell.

    Where the orange line reaches the blue one, cells are no better than chance. Most of those to
    the right of the dashed line were kept. The axis of counts is logarithmic above one.

    Parameters
    ----------
    result
        From `find_features`.
    kind
        "peak" for the detected peaks, or "filled" for the cells taken from the raw signal.

    Returns
    -------
    Axes
        The axes that were drawn on.

    References
    ----------
    The method is in docs/compounds.md, "Wrong peaks".

    Examples
    --------
    >>> import msalign
    >>> mixture = msalign.simulate.Mixture.random(40, duration_s=200)
    >>> runs = [mixture.inject(name, noise_points=5, seed=k) for k, name in enumerate("ab")]
    >>> msalign.plots.match_scores(msalign.find_features(runs)).get_title("left")
    'Detected peaks'
    """
    check_choice(kind, _KINDS, "kind")
    ax = styled_axes(ax, "Score", "Cells", _KINDS[kind])
    scores = result.match_scores
    if scores is None or not scores.loc[scores["kind"] == kind, "targets"].any():
        return explain_empty(ax, "There are no such cells.")
    scores = scores[scores["kind"] == kind].set_index("score")
    steps = np.arange(scores.index.min(), scores.index.max() + 1)
    counts = scores[["targets", "decoys"]].reindex(steps, fill_value=0)
    edges = np.append(steps, steps[-1] + 1) - 0.5
    entries = {
        "targets": ax.stairs(counts["targets"], edges, color=BLUE, linewidth=1.5),
        "decoys": ax.stairs(counts["decoys"], edges, color=ORANGE, linewidth=1.5),
    }
    limit = result.origin.options.get("match_error")
    too_doubtful = scores.index[scores["error"] > limit] if isinstance(limit, float) else []
    marks = {}
    if len(too_doubtful):
        marks["limit"] = ax.axvline(max(too_doubtful) + 0.5, color=GREY, linestyle="--")
    ax.set_yscale("symlog", linthresh=1, linscale=0.3)
    ax.yaxis.set_major_formatter("{x:,.0f}")
    ax.set_ylim(0, 2 * counts.to_numpy().max())
    add_legend(ax, {**entries, **marks}, outside=False)
    return ax


@shared_parameters
def intensity_drift(result: Features, *, ax: Axes | None = None) -> Axes:
    """Each run's level before the correction of drift, and the curve that the QC runs gave.

    A run's level is the median of its compounds, each against its own median. The QC runs should
    lie close to the curve, and should have the samples between them.

    Parameters
    ----------
    result
        From `find_features` with `drift_qc`.

    Returns
    -------
    Axes
        The axes that were drawn on.

    References
    ----------
    The method is in docs/compounds.md, "Blanks and drift".

    Examples
    --------
    >>> import msalign
    >>> mixture = msalign.simulate.Mixture.random(20, duration_s=150)
    >>> runs = [mixture.inject(f"QC{k}", amounts=0.9**k, noise_points=5, seed=k) for k in range(4)]
    >>> msalign.plots.intensity_drift(msalign.find_features(runs, drift_qc="QC*")).get_xlabel()
    'Run order'
    """
    ax = styled_axes(ax, "Run order", "Level before correction")
    runs = result.runs
    if result.compounds is None or "drift" not in runs:
        return explain_empty(ax, "No QC runs were given.")
    amounts = pd.DataFrame(result.compounds.values * (runs["drift"] * runs["scale"]).to_numpy())
    levels = amounts.div(amounts.median(axis=1), axis=0).median()
    order = np.arange(1, len(runs) + 1)
    is_qc, is_sample = (runs["role"] == role for role in ("QC", "sample"))
    entries = {
        "samples": ax.plot(order[is_sample], levels[is_sample], "o", color=PALE)[0],
        "QC runs": ax.plot(order[is_qc], levels[is_qc], "o", color=ORANGE)[0],
        "drift": ax.plot(order, runs["drift"] / runs["drift"].median(), color=BLUE)[0],
    }
    ax.set_ylim(bottom=0)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    add_legend(ax, entries)
    return ax


@shared_parameters
def protein_profile(result: Features, protein: str, *, ax: Axes | None = None) -> Axes:
    """A protein's amount in each run, over those of its peptide ions.

    The peptides' lines should run parallel to the protein's. One that does not has counted little.

    Parameters
    ----------
    result
        From `find_features` with `ids`.
    protein
        Its name or its gene, as in `result.proteins`.

    Returns
    -------
    Axes
        The axes that were drawn on.

    References
    ----------
    The method is in docs/compounds.md, "Proteins".

    Examples
    --------
    >>> import msalign
    >>> mixture = msalign.simulate.Mixture.random(10, duration_s=150)
    >>> ids = mixture.compounds.assign(peptide=list("abcdefghij"), protein="P1")
    >>> runs = [mixture.inject(name, noise_points=5, seed=k) for k, name in enumerate("ab")]
    >>> result = msalign.find_features(runs, ids=ids.rename(columns={"rt": "rt (s)"}))
    >>> msalign.plots.protein_profile(result, "P1").get_title("left")
    'P1: 10 peptides'
    """
    if result.proteins is None or result.peptides is None:
        raise InputError("This result has no proteins. Give identifications (ids) to make them.")
    info = result.proteins.info
    wanted = str(protein).casefold()
    rows = np.flatnonzero(info["protein"] == protein)
    if not len(rows):
        names = info[["protein", "gene"]].astype(str)
        rows = np.flatnonzero(
            names.apply(lambda column: column.str.casefold() == wanted).any(axis=1)
        )
    if not len(rows):
        raise InputError(f"There is no protein or gene {protein!r} in this result.")
    name, gene, n_peptides = info.loc[rows[0], ["protein", "gene", "n_peptides"]]
    title = f"{name} ({gene})" if gene else name
    ax = styled_axes(
        ax, "", "log2 amount", f"{title}: {n_peptides} peptide{'s' * int(n_peptides > 1)}"
    )
    ions = result.peptides.info
    is_own = ((ions["protein"] == name) & (ions["shared"] == "")).to_numpy()
    places = np.arange(len(result.proteins.samples))
    thin = ax.plot(places, np.log2(result.peptides.values[is_own]).T, ".-", color=PALE, linewidth=1)
    bold = ax.plot(places, np.log2(result.proteins.values[rows[0]]), "o-", color=INK)
    mark_points(ax, "sample", result.table.samples, places, bold[0].get_ydata())
    ax.set_xlim(-0.5, len(places) - 0.5)
    if len(places) <= _MOST_NAMED_RUNS:
        labels = [safe_label(run, 20) for run in result.proteins.samples]
        ax.set_xticks(places, labels, rotation=30, ha="right")
    else:
        ax.set_xlabel("Run order")
    add_legend(ax, {"protein": bold[0], "peptide ions": thin[0]})
    return ax
