"""Plots of the features that differ between groups."""

from __future__ import annotations

from itertools import chain

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from msalign._arrays import evenly_spaced
from msalign._checks import check_choice
from msalign._help import shared_parameters
from msalign.comparison.results import Comparison
from msalign.errors import InputError
from msalign.fdr.qvalues import CALL_FDR
from msalign.plots.feature_labels import feature_labels, mark_rows, name_hits
from msalign.plots.marks import mark_points
from msalign.plots.samples import LETTERS_ACROSS, draw_group_bands, samples_by_group
from msalign.plots.style import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    PALE,
    TINY,
    add_colour_bar,
    add_legend,
    colours_for,
    explain_empty,
    safe_label,
    styled_axes,
)

_MOST_POINTS = 6000  # Of the hits, and of the rest.
_HEATMAP_HITS = 30
_EFFECT_QUANTILES = 0.002, 0.998


@shared_parameters
def contrast_volcano(
    result: Comparison, contrast: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """Each feature's p-value against its fold change, with the clearest hits named.

    A triangle is a feature that one group lacks. Its fold change is that against the detection
    limit, and may be far greater.

    Parameters
    ----------
    result
        From `compare_groups`.
    contrast
        One of the result's, such as "high vs control". By default, the first.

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
    >>> msalign.plots.contrast_volcano(result).get_xlabel()
    'log2 high / control'
    """
    rows, ratio = _rows_of(result, contrast)
    ax = styled_axes(ax, ratio, "−log10 p")
    rows = rows.assign(x=rows["log2_fold_change"], y=-np.log10(rows["p_value"].clip(TINY)))
    _draw_points(ax, rows)
    reach = max(rows["x"].abs().max(), 0.5) if len(rows) else 1.0
    ax.set_ylim(0, 1.08 * max(rows["y"].max(), 2) if len(rows) else 1)
    name_hits(ax, rows[rows["q_value"] <= CALL_FDR], reach)
    return ax


@shared_parameters
def effects_by_level(
    result: Comparison, contrast: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """Each feature's fold change against its mean level.

    The grey cloud should lie flat around zero. If it tilts or bends, the groups differ in more than
    their overall level, as when one saturates the detector.

    Parameters
    ----------
    result
        From `compare_groups`.
    contrast
        One of the result's, such as "high vs control". By default, the first.

    Returns
    -------
    Axes
        The axes that were drawn on.

    References
    ----------
    Crawford (2006), figure 4.16.

    Examples
    --------
    >>> import msalign
    >>> result = msalign.compare_groups(*msalign.write_example("groups"), subject="mouse")
    >>> msalign.plots.effects_by_level(result).get_xlabel()
    'Mean log2 level'
    """
    rows, ratio = _rows_of(result, contrast)
    ax = styled_axes(ax, "Mean log2 level", ratio)
    _draw_points(ax, rows.assign(x=rows["mean_log2"], y=rows["log2_fold_change"]))
    ax.axhline(0, color=INK, linewidth=0.6)
    return ax


@shared_parameters
def effect_density(
    result: Comparison, contrast: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """How the fold changes of all features are spread. The top should be at zero.

    Parameters
    ----------
    result
        From `compare_groups`.
    contrast
        One of the result's, such as "high vs control". By default, the first.

    Returns
    -------
    Axes
        The axes that were drawn on.

    References
    ----------
    Crawford (2006), figure 4.15.

    Examples
    --------
    >>> import msalign
    >>> result = msalign.compare_groups(*msalign.write_example("groups"), subject="mouse")
    >>> msalign.plots.effect_density(result).get_ylabel()
    'Features'
    """
    rows, ratio = _rows_of(result, contrast)
    ax = styled_axes(ax, ratio, "Features")
    effects = rows.loc[rows["se"].notna(), "log2_fold_change"]
    if effects.empty:
        return explain_empty(ax, "No feature has values in both groups.")
    reach = float(effects.quantile(list(_EFFECT_QUANTILES)).abs().max()) or 1.0
    counts, edges = np.histogram(
        effects, int(np.clip(np.sqrt(len(effects)), 10, 80)), (-reach, reach)
    )
    ax.stairs(counts, edges, fill=True, color=PALE)
    ax.axvline(0, color=INK, linewidth=0.6)
    return ax


@shared_parameters
def contrast_p_values(
    result: Comparison, contrast: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """The histogram of the p-values. It should be flat, but for a peak at the left.

    Parameters
    ----------
    result
        From `compare_groups`.
    contrast
        One of the result's, such as "high vs control". By default, the first.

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
    >>> msalign.plots.contrast_p_values(result).get_xlabel()
    'p-value'
    """
    rows, _ = _rows_of(result, contrast)
    ax = styled_axes(ax, "p-value", "Features")
    counts, edges = np.histogram(rows["p_value"], 20, (0, 1))
    ax.stairs(counts, edges, fill=True, color=PALE)
    ax.axhline(counts.mean(), color=GREY, linestyle=":")
    return ax


@shared_parameters
def hit_heatmap(result: Comparison, contrast: str | None = None, *, ax: Axes | None = None) -> Axes:
    """The 30 clearest hits in every sample, each against its own mean. A gap is grey.

    Parameters
    ----------
    result
        From `compare_groups`.
    contrast
        One of the result's, such as "high vs control". By default, the first.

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
    >>> msalign.plots.hit_heatmap(result).images[0].get_array().shape
    (30, 24)
    """
    rows, _ = _rows_of(result, contrast)
    ax = styled_axes(ax)
    hits = rows[rows["q_value"] <= CALL_FDR].nsmallest(_HEATMAP_HITS, "p_value")
    if hits.empty:
        return explain_empty(ax, "There are no hits.")
    hits = hits.sort_values("log2_fold_change", ascending=False)
    order = samples_by_group(result)
    logs = result.logs.values[hits.index % len(result.logs)][:, order]
    centred = logs - np.nanmean(logs, axis=1, keepdims=True)
    reach = float(np.nanquantile(np.abs(centred), 0.98)) or 1.0
    image = ax.imshow(
        centred, cmap="RdBu_r", vmin=-reach, vmax=reach, aspect="auto", interpolation="nearest"
    )
    ax.set_facecolor(GREY)
    ax.set_yticks(
        range(len(hits)), [safe_label(label, 40) for label in feature_labels(hits)], fontsize=8
    )
    draw_group_bands(ax, result)
    add_colour_bar(ax, image, "log2, less the mean")
    return ax


@shared_parameters
def feature_by_group(result: Comparison, feature: str, *, ax: Axes | None = None) -> Axes:
    """One feature's level in each sample, by group, with each group's mean and its gaps.

    Parameters
    ----------
    result
        From `compare_groups`.
    feature
        Its name, or its gene.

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
    >>> msalign.plots.feature_by_group(result, "gene20").get_title("left")
    'GENE20'
    """
    info = result.logs.info
    row = _row_named(info, feature)
    ax = styled_axes(ax, "", "log2 level", feature_labels(info.iloc[[row]])[0])
    groups = result.samples["group"].iloc[samples_by_group(result)].unique()
    labels = []
    for place, (group, colour) in enumerate(colours_for(groups).items()):
        is_member = (result.samples["group"] == group).to_numpy()
        logs = result.logs.values[row, is_member]
        seen = logs[np.isfinite(logs)]
        offsets = np.linspace(-0.2, 0.2, len(seen) + 2)[1:-1]
        dots = ax.plot(place + offsets, seen, "o", color=colour, markersize=5, alpha=0.8)
        names = result.samples["sample"][is_member][np.isfinite(logs)]
        mark_points(ax, "sample", names, place + offsets, seen, dots=dots)
        if len(seen):
            ax.hlines(seen.mean(), place - 0.3, place + 0.3, color=INK)
        gaps = [f"{len(logs) - len(seen)} of {len(logs)} empty"] if len(seen) < len(logs) else []
        labels.append([safe_label(group, 20), *gaps])
    longest = max(len(line) for lines in labels for line in lines)
    is_upright = longest * len(labels) > LETTERS_ACROSS
    texts = [(", " if is_upright else "\n").join(lines) for lines in labels]
    ax.set_xticks(range(len(groups)), texts, rotation=90 if is_upright else 0)
    ax.set_xlim(-0.6, len(groups) - 0.4)
    return ax


def _rows_of(result: Comparison, contrast: str | None) -> tuple[pd.DataFrame, str]:
    """The contrast's tested features, under their rows of `differences`; and its axis label."""
    names = result.contrasts["contrast"].tolist()
    check_choice(contrast or names[0], names, "contrast")
    position, size = names.index(contrast or names[0]), len(result.logs)
    rows = result.differences.iloc[position * size : (position + 1) * size]
    group, control = result.contrasts.iloc[position][["group", "control"]]
    ratio = f"log2 {safe_label(group, 25)} / {safe_label(control, 25)}"
    return rows[rows["p_value"].notna()], ratio


def _row_named(info: pd.DataFrame, name: str) -> int:
    """By its exact name or gene, or else in any case."""
    texts = [info[column].astype(str) for column in ("feature", "gene", "name") if column in info]
    exact = (text == name for text in texts)
    caseless = (text.str.casefold() == str(name).casefold() for text in texts)
    for is_match in chain(exact, caseless):
        if is_match.any():
            return int(is_match.to_numpy().argmax())
    raise InputError(f"There is no feature or gene {name!r} in this result.")


def _draw_points(ax: Axes, rows: pd.DataFrame) -> None:
    """At their x and y. Of very many, the clearest hits and an even sample of the rest."""
    mark_rows(ax, rows.sort_values("p_value"), "x", "y")
    is_hit = rows["q_value"] <= CALL_FDR
    rest = rows.loc[~is_hit, ["x", "y", "se"]]
    rest = rest.iloc[evenly_spaced(len(rest), _MOST_POINTS)]
    for marker, own in ((".", rest[rest["se"].notna()]), ("^", rest[rest["se"].isna()])):
        ax.plot(own["x"], own["y"], marker, color=PALE, markersize=3)
    hits = rows[is_hit].sort_values("p_value")
    shown = np.union1d(
        np.arange(min(len(hits), _MOST_POINTS // 10)), evenly_spaced(len(hits), _MOST_POINTS)
    )
    entries = {}
    for direction, colour in (("up", ORANGE), ("down", BLUE)):
        own = hits.iloc[shown].query("direction == @direction")
        lacks_group = own["se"].isna()
        if n_hits := int((hits["direction"] == direction).sum()):
            measured = own.loc[~lacks_group, "x"], own.loc[~lacks_group, "y"]
            entries[f"{n_hits:,} {direction}"] = ax.plot(
                *measured, ".", color=colour, markersize=5
            )[0]
            ax.plot(
                own.loc[lacks_group, "x"],
                own.loc[lacks_group, "y"],
                "^",
                color=colour,
                markersize=4,
            )
    add_legend(ax, entries)
