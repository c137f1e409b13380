"""Plots of how alike the samples of a comparison are."""

from __future__ import annotations

from typing import Any, cast

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from msalign._arrays import Ints
from msalign._checks import check_choice
from msalign._help import shared_parameters
from msalign.comparison.results import Comparison
from msalign.plots.marks import mark_points
from msalign.plots.style import (
    FAINT,
    INK,
    add_colour_bar,
    add_legend,
    colours_for,
    safe_label,
    styled_axes,
)

LETTERS_ACROSS = 36  # So many fit side by side under the narrowest panel of the report.

_MOST_NAMED = 12  # Among more samples, only those with a flag are named.
_MOST_TICKS = 24


@shared_parameters
def sample_components(
    result: Comparison, colour: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """The samples on their first two principal components (PCA).

    Samples that lie together are alike. If they cluster by something other than their group, that
    belongs in the model. Samples that the checks flagged are named.

    Parameters
    ----------
    result
        From `compare_groups`.
    colour
        A column of the sample sheet to colour by. By default, the group.

    Returns
    -------
    Axes
        The axes that were drawn on.

    References
    ----------
    docs/compare.md, "Pictures".

    Examples
    --------
    >>> import msalign
    >>> result = msalign.compare_groups(*msalign.write_example("groups"), subject="mouse")
    >>> msalign.plots.sample_components(result, "day").get_xlabel()[:11]
    'Component 1'
    """
    samples = result.samples
    shares = cast("list[float]", result.measured["explained_by_components"])
    ax = styled_axes(ax, *(f"Component {k} ({share:.0%})" for k, share in enumerate(shares, 1)))
    labels = samples["group"].to_numpy()
    if colour is not None:
        check_choice(colour, list(result.factors.columns), "colour")
        labels = result.factors[colour].to_numpy()
    entries = {}
    for label, shade in colours_for(pd.unique(labels[samples_by_group(result)])).items():
        own = samples[labels == label]
        (entries[label],) = ax.plot(
            own["pc1"], own["pc2"], "o", color=shade, markersize=6, alpha=0.8
        )
    mark_points(
        ax, "sample", *(samples[k] for k in ("sample", "pc1", "pc2")), dots=list(entries.values())
    )
    named = (
        samples if len(samples) <= _MOST_NAMED else samples[samples["flag"] != ""].head(_MOST_NAMED)
    )
    style: dict[str, Any] = {"xytext": (4, 3), "textcoords": "offset points", "fontsize": 8}
    for name, x, y in named[["sample", "pc1", "pc2"]].itertuples(index=False):
        ax.annotate(safe_label(name, 20), (x, y), **style).set_in_layout(False)
    ax.margins(0.15)
    add_legend(ax, entries)
    return ax


@shared_parameters
def sample_correlations(result: Comparison, *, ax: Axes | None = None) -> Axes:
    """The correlation of every two samples, by group, of the features less their means.

    Groups that differ show as red blocks on the diagonal. A swapped sample is a blue stripe in one.

    Parameters
    ----------
    result
        From `compare_groups`.

    Returns
    -------
    Axes
        The axes that were drawn on.

    References
    ----------
    docs/compare.md, "Pictures".

    Examples
    --------
    >>> import msalign
    >>> result = msalign.compare_groups(*msalign.write_example("groups"), subject="mouse")
    >>> msalign.plots.sample_correlations(result).images[0].get_array().shape
    (24, 24)
    """
    ax = styled_axes(ax)
    order = samples_by_group(result)
    correlations = result.correlations.to_numpy()[np.ix_(order, order)]
    np.fill_diagonal(correlations, np.nan)
    reach = float(np.nanmax(np.abs(correlations))) or 1.0
    image = ax.imshow(
        correlations, cmap="RdBu_r", vmin=-reach, vmax=reach, aspect="auto", interpolation="nearest"
    )
    ax.set_facecolor(FAINT)
    names = result.samples["sample"].iloc[order] if len(order) <= _MOST_TICKS else []
    ax.set_yticks(range(len(names)), [safe_label(name, 20) for name in names], fontsize=7)
    draw_group_bands(ax, result)
    add_colour_bar(ax, image, "Correlation")
    return ax


def samples_by_group(result: Comparison) -> Ints:
    """An order of the samples with the control's first."""
    groups = [*result.contrasts["control"], *result.contrasts["group"], *result.samples["group"]]
    places = pd.Index(list(dict.fromkeys(groups))).get_indexer(pd.Index(result.samples["group"]))
    return np.argsort(places, kind="stable")


def draw_group_bands(ax: Axes, result: Comparison) -> None:
    """Name the groups under an image whose columns are in the order of `samples_by_group`."""
    sizes = result.samples["group"].iloc[samples_by_group(result)].value_counts(sort=False)
    ends = sizes.cumsum() - 0.5
    labels = [safe_label(group, 20) for group in sizes.index]
    rooms = LETTERS_ACROSS * sizes / sizes.sum()
    all_fit = all(len(label) <= room for label, room in zip(labels, rooms, strict=True))
    slant: dict[str, Any] = {} if all_fit else {"rotation": 45, "ha": "right"}
    ax.set_xticks(ends - sizes / 2, labels, rotation_mode="anchor", **slant)
    for end in ends.iloc[:-1]:
        ax.axvline(end, color=INK, linewidth=1)
