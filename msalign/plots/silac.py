"""Plots of SILAC protein ratios and the peptides behind them."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from msalign._arrays import Floats
from msalign._checks import check_choice
from msalign._help import shared_parameters
from msalign.errors import InputError
from msalign.plots.feature_labels import mark_rows, name_hits
from msalign.plots.pair_grid import pair_grid
from msalign.plots.style import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    PALE,
    add_legend,
    colours_for,
    explain_empty,
    safe_label,
    styled_axes,
)
from msalign.plots.thinning import stride, thin_rows
from msalign.silac.input.peptides import MODIFIED
from msalign.silac.naming import CHANNEL_WORDS, RatioName
from msalign.silac.results import Proteins

# A few huge values of -log10 p would flatten the rest. They are drawn at a ceiling, which is this
# factor above this quantile of all, but never below the least ceiling.
_CEILING_FACTOR, _CEILING_QUANTILE, _LEAST_CEILING = 1.5, 0.98, 10

_LONGEST_RATIO_NAME = 50
_MOST_PEPTIDE_DOTS = 6000
_MOST_NAMED_PEPTIDES = 18
_ERROR_BAND_QUANTILES = (0.025, 0.975)
_LEAST_RELATIVE_LIKELIHOOD = 0.002  # The tails of a likelihood are drawn down to this.
_ELLIPSE_SHARES = (0.5, 0.9, 0.99)  # As in Wijayawardana (2011), figure 4.6.


def ratio_label(result: Proteins | pd.DataFrame) -> str:
    """For an axis. A bare table's columns say heavy and light."""
    ratio = result.ratio if isinstance(result, Proteins) else RatioName()
    return f"log2 {safe_label(ratio.long, _LONGEST_RATIO_NAME)}"


@shared_parameters
def volcano(result: Proteins, *, q_value: float = 0.05, ax: Axes | None = None) -> Axes:
    """Each protein's ratio against its p-value, with those that are called in colour.

    Orange proteins are up in the ratio's numerator, and blue ones down. A large ratio from one weak
    peptide can be less certain than a small one from many. The few smallest p-values are drawn at
    a common ceiling, so that they do not flatten the rest.

    Parameters
    ----------
    result
        From `quantify_proteins`.
    q_value
        The false discovery rate at which proteins are called.

    Returns
    -------
    Axes
        The axes that were drawn on.

    References
    ----------
    The usual volcano plot. For its p- and q-values, see docs/silac.md, "Methods".

    Examples
    --------
    >>> import msalign
    >>> peptides, _ = msalign.simulate.silac_peptides(40)
    >>> result = msalign.quantify_proteins(peptides)
    >>> ax = msalign.plots.volcano(result, q_value=0.001)
    >>> [text.get_text() for text in ax.get_legend().get_texts()]
    ['no call: 37', 'up: 2', 'down: 1']
    """
    ax = styled_axes(ax, ratio_label(result), "−log10 p")
    proteins = result.proteins.dropna(subset=["log2_ratio", "p_value"])
    ratios, heights = proteins["log2_ratio"], -np.log10(proteins["p_value"])
    ceiling = max(_LEAST_CEILING, _CEILING_FACTOR * heights.quantile(_CEILING_QUANTILE))
    heights = heights.clip(upper=ceiling)
    is_called, is_up = proteins["q_value"] <= q_value, ratios > 0
    marks = {}
    for name, rows, colour in (
        ("no call", ~is_called, PALE),
        ("up", is_called & is_up, ORANGE),
        ("down", is_called & ~is_up, BLUE),
    ):
        (dots,) = ax.plot(ratios[rows], heights[rows], ".", color=colour, markersize=4)
        marks[f"{name}: {rows.sum():,}"] = dots
    points = proteins.assign(feature=proteins["protein"], x=ratios, y=heights).sort_values(
        "p_value"
    )
    mark_rows(ax, points, "x", "y")
    ax.set_ylim(0, 1.08 * max([*heights.nlargest(1), 2]))
    reach = max([*ratios[np.isfinite(ratios)].abs().nlargest(1), 0.5])
    add_legend(ax, marks)
    name_hits(ax, points[points["q_value"] <= q_value], reach)
    return ax


@shared_parameters
def ratio_intensity(result: Proteins | pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Each peptide's ratio against its intensity, or a histogram if there are only ratios.

    The cloud should be level and centred on zero. Weak peptides scatter more. With the method
    "robust", orange lines enclose 95 % of the fitted errors of an unchanged protein's peptides.

    Parameters
    ----------
    result
        From `quantify_proteins`; or a table like its `peptides`, with the columns light, heavy
        and ratio (log2).

    Returns
    -------
    Axes
        The axes that were drawn on.

    References
    ----------
    The usual MA plot. The error model is msalign's own; see docs/silac.md, "Methods".

    Examples
    --------
    >>> import msalign
    >>> peptides, _ = msalign.simulate.silac_peptides(40)
    >>> result = msalign.quantify_proteins(peptides)
    >>> ax = msalign.plots.ratio_intensity(result)
    >>> ax.get_xlabel(), ax.get_legend().get_texts()[0].get_text()
    ('Mean log2 intensity', '95 % of peptide errors')
    """
    peptides = _peptide_ratios(result)
    log_intensities = peptides["level"]
    if log_intensities.isna().all():
        ax = styled_axes(ax, ratio_label(result), "Peptides")
        ax.stairs(*np.histogram(peptides["ratio"], bins=60), fill=True, color=BLUE)
        return ax
    ax = styled_axes(ax, "Mean log2 intensity", ratio_label(result))
    shown = thin_rows(peptides.assign(log_intensity=log_intensities), _MOST_PEPTIDE_DOTS)
    ax.plot(shown["log_intensity"], shown["ratio"], ".", color=BLUE, markersize=2, alpha=0.35)
    ax.axhline(0, color=GREY, linewidth=1)
    if isinstance(result, Proteins) and result.errors is not None:
        x = np.linspace(log_intensities.min(), log_intensities.max(), 60)
        bounds = [result.errors.quantile(share) for share in _ERROR_BAND_QUANTILES]
        lower_line, _ = ax.plot(x, np.outer(result.errors.scales(x), bounds), color=ORANGE)
        add_legend(ax, {"95 % of peptide errors": lower_line}, outside=False)
    return ax


@shared_parameters
def protein_peptides(result: Proteins, protein: str, *, ax: Axes | None = None) -> Axes:
    """One protein's peptide ratios, with its estimate and interval.

    Each peptide has a row, with a dot for each measurement. The orange line and band are the
    protein's ratio and its 95 % interval. A peptide far from the others may be wrongly identified.
    If no peptide has both channels, the intensities of the one that was seen are drawn instead.

    Parameters
    ----------
    result
        From `quantify_proteins`.
    protein
        A name in the `protein` column of ``result.proteins``.

    Returns
    -------
    Axes
        The axes that were drawn on.

    References
    ----------
    msalign's own plot. The estimates are described in docs/silac.md, "Methods".

    Examples
    --------
    >>> import msalign
    >>> peptides, _ = msalign.simulate.silac_peptides(40)
    >>> result = msalign.quantify_proteins(peptides)
    >>> ax = msalign.plots.protein_peptides(result, "P00008")
    >>> ax.get_title("left"), len(ax.get_yticklabels())  # A row for each peptide.
    ('P00008', 16)
    """
    estimate = _estimate_of(result, protein)
    ax = styled_axes(ax, ratio_label(result), "", result.labels()[protein])
    peptides = _peptide_ratios(result)
    peptides = peptides[peptides["protein"] == protein]
    if peptides.empty:
        return _draw_channels(result, protein, ax)
    sequences = peptides.groupby("peptide")["ratio"].median().sort_values().index
    rows = sequences.get_indexer(peptides["peptide"])
    ax.axvline(0, color=GREY, linewidth=1)
    ax.plot(peptides["ratio"], rows, "o", color=BLUE, markersize=4)
    if np.isfinite(estimate[["lower", "upper"]].astype(float)).all():
        ax.axvspan(estimate["lower"], estimate["upper"], color=ORANGE, alpha=0.15, linewidth=0)
        ax.axvline(estimate["log2_ratio"], color=ORANGE)
    _name_peptides(ax, sequences)
    return ax


@shared_parameters
def protein_likelihood(result: Proteins, protein: str, *, ax: Axes | None = None) -> Axes:
    """One protein's likelihood of its ratio, relative to its highest; or its replicates' ratios.

    A narrow curve is a precise ratio, and two humps mean that the peptides disagree. The orange
    line is the estimate. Where replicates were combined, each one's ratio and 95 % interval take
    the curve's place. The method "asr" gives no curve.

    Parameters
    ----------
    result
        From `quantify_proteins`.
    protein
        A name in the `protein` column of ``result.proteins``.

    Returns
    -------
    Axes
        The axes that were drawn on.

    References
    ----------
    For the bootstrap's partial likelihood, Wijayawardana (2011), section 4.4.1. That of the method
    "robust" is msalign's own; see docs/silac.md, "Methods".

    Examples
    --------
    >>> import msalign
    >>> peptides, truth = msalign.simulate.silac_peptides(40)
    >>> result = msalign.quantify_proteins(peptides)
    >>> curve, estimate = msalign.plots.protein_likelihood(result, "P00008").lines
    >>> print(f"{estimate.get_xdata()[0]:.1f}, and truly {truth['P00008']}")
    -1.5, and truly -1.5
    """
    log2_ratio = _estimate_of(result, protein)["log2_ratio"]
    if result.by_replicate is not None and _own_replicates(result):
        ax = styled_axes(ax, ratio_label(result), "Replicate", result.labels()[protein])
        fits = result.by_replicate.query("protein == @protein and status == 'ok'")
        fits = fits[fits["replicate"].isin(_own_replicates(result))]
        names = [safe_label(name, 14) for name in fits["replicate"]]
        ax.hlines(names, fits["lower"], fits["upper"], color=BLUE)
        ax.plot(fits["log2_ratio"], names, "o", color=BLUE)
        ax.axvline(log2_ratio, color=ORANGE, linewidth=1)
        return ax

    ax = styled_axes(ax, ratio_label(result), "Relative likelihood", result.labels()[protein])
    curves = result.likelihoods
    if curves is None or protein not in curves.names:
        return explain_empty(ax, "This method gives no likelihood")
    row = curves.names.get_loc(protein)
    ratios, log_likelihood = curves.grids[row], curves.values[row]
    if np.ptp(ratios) == 0:
        return explain_empty(ax, "One value cannot be resampled")
    heights = np.exp(log_likelihood - log_likelihood.max())
    is_shown = heights > _LEAST_RELATIVE_LIKELIHOOD
    ax.plot(ratios[is_shown], heights[is_shown], color=BLUE)
    ax.axvline(log2_ratio, color=ORANGE, linewidth=1)
    ax.set_ylim(0, 1.05)
    return ax


@shared_parameters
def peptide_traces(result: Proteins, protein: str, *, ax: Axes | None = None) -> Axes:
    """The light and heavy chromatograms of one protein's strongest peptide.

    The two should have one shape, and differ only in height. Crosses mark the scans that the
    reliability filter left out. The input must have had scans: raw runs, or a table of them.

    Parameters
    ----------
    result
        From `quantify_proteins`.
    protein
        A name in the `protein` column of ``result.proteins``.

    Returns
    -------
    Axes
        The axes that were drawn on.

    References
    ----------
    Wijayawardana (2011), sections 4.2 and 4.3, and figure 4.4.

    Examples
    --------
    Five proteins of one peptide each, in 15 scans.

    >>> import numpy as np
    >>> import pandas as pd
    >>> import msalign
    >>> rng = np.random.default_rng(0)
    >>> table = pd.DataFrame({"protein": np.repeat(list("ABCDE"), 15), "scan": [*range(15)] * 5})
    >>> table["peptide"] = table["protein"] + "K"
    >>> table["light"] = 1e6 * np.exp(-((table["scan"] - 7) ** 2) / 16)
    >>> table["heavy"] = 2 * table["light"] * rng.lognormal(0, 0.05, 75)
    >>> ax = msalign.plots.peptide_traces(msalign.quantify_proteins(table, method="asr"), "A")
    >>> light, heavy = ax.lines[:2]
    >>> round(heavy.get_ydata().sum() / light.get_ydata().sum())
    2
    """
    check_choice(protein, pd.Index(result.proteins["protein"]), "protein")
    if result.scans is None:
        return explain_empty(styled_axes(ax), "The input had no scans")
    scans = result.scans[result.scans["protein"] == protein].fillna({"light": 0, "heavy": 0})
    peaks = scans.groupby(["peptide", "fraction", "replicate"])
    total_signals = peaks[["light", "heavy"]].sum().sum(axis=1)
    peptide, fraction, replicate = total_signals.idxmax()
    trace = peaks.get_group((peptide, fraction, replicate)).sort_values("time")

    ax = styled_axes(ax, "Time", "Intensity", peptide)
    lines = {}
    top, bottom = channel_names(result, replicate)
    for channel, name, colour in (("light", bottom, BLUE), ("heavy", top, ORANGE)):
        (lines[name],) = ax.plot(trace["time"], trace[channel], ".-", color=colour)
    left_out = trace[~trace["reliable"]]
    if len(left_out):
        crosses = ax.plot(left_out["time"], left_out[["light", "heavy"]], "x", color=INK)
        lines["left out"] = crosses[0]
    add_legend(ax, lines, outside=False)
    return ax


@shared_parameters
def coefficient_ellipses(
    result: Proteins, *, protein: str | None = None, ax: Axes | None = None
) -> Axes:
    """Bootstrap draws of each pair of covariate slopes, with 50, 90 and 99 % ellipses.

    A slope says how a peptide's log2 ratio follows one of its properties, such as its charge.
    Ellipses around zero mean no effect. With one covariate, the draws are shown as a histogram.

    Parameters
    ----------
    result
        From `quantify_proteins` with ``method="model-bootstrap"``.
    protein
        One of ``result.protein_slopes``, whose own slopes are added with bars of two standard
        errors. Bars that miss the ellipses mark a protein whose peptides behave unlike the others.

    Returns
    -------
    Axes
        The frame around the small plots, which are its `child_axes`; or the histogram's axes.

    References
    ----------
    Wijayawardana (2011), sections 4.4.2.2 and 4.5.2. The thesis takes its ellipses from a robust
    covariance; these come from the plain one.

    Examples
    --------
    >>> import msalign
    >>> peptides, _ = msalign.simulate.silac_peptides(20)
    >>> result = msalign.quantify_proteins(peptides, method="model-bootstrap", draws=20)
    >>> (cell,) = msalign.plots.coefficient_ellipses(result).child_axes
    >>> cell.get_xlabel(), cell.get_ylabel()
    ('length', 'charge')
    """
    draws = result.coefficients
    if draws is None or draws.empty:
        return explain_empty(styled_axes(ax), "No covariates were fitted")
    own = _own_slopes(result, protein).reindex(draws.columns)
    if len(draws.columns) == 1:
        ax = styled_axes(ax, f"Slope of {safe_label(draws.columns[0])}", "Draws")
        counts, edges = np.histogram(draws, bins=20)
        ax.stairs(counts, edges, fill=True, color=BLUE)
        if protein is not None:
            ax.errorbar(own["slope"], counts.max() / 2, xerr=2 * own["se"], fmt="o", color=INK)
        return ax
    ax = styled_axes(ax)
    for x_name, y_name, cell in pair_grid(ax, list(draws.columns)):
        points = draws[[x_name, y_name]].to_numpy()
        cell.plot(*points.T, ".", color=BLUE, markersize=2)
        for share in _ELLIPSE_SHARES:
            cell.plot(*_normal_ellipse(points, share), color=ORANGE, linewidth=1)
        if protein is not None:
            (x, x_error), (y, y_error) = own.loc[[x_name, y_name]].to_numpy()
            cell.errorbar(x, y, 2 * y_error, 2 * x_error, fmt="o", color=INK, linewidth=1)
    return ax


def channel_names(result: Proteins, replicate: str) -> tuple[str, str]:
    """Of a replicate's numerator and denominator, such as "heavy" and "light"."""
    replicates = result.replicates.set_index("replicate")
    if "channels" not in replicates or replicate not in replicates.index:
        return result.ratio.top, result.ratio.bottom
    top, bottom = replicates.loc[replicate, "channels"].split("/")
    return CHANNEL_WORDS[top], CHANNEL_WORDS[bottom]


def _draw_channels(result: Proteins, protein: str, ax: Axes) -> Axes:
    """Each peptide's intensities, coloured by the channel or the condition that they are in."""
    rows = result.peptides[result.peptides["protein"] == protein]
    seen = rows.melt(["replicate", "peptide"], ["heavy", "light"], "side", "intensity")
    seen = seen[seen["intensity"] > 0]
    if seen.empty:
        return explain_empty(ax, "No peptide has an intensity")
    sides = {name: channel_names(result, name) for name in seen["replicate"].unique()}
    if "conditions" in result.replicates:
        conditions = result.replicates.set_index("replicate")["conditions"]
        sides = {name: conditions[name].partition("/")[::2] for name in sides}
    seen["channel"] = [
        sides[name][side == "light"]
        for name, side in zip(seen["replicate"], seen["side"], strict=True)
    ]
    sequences = seen.groupby("peptide")["intensity"].median().sort_values().index
    entries = {}
    for channel, colour in colours_for(seen["channel"].unique()).items():
        own = seen[seen["channel"] == channel]
        places = sequences.get_indexer(own["peptide"])
        (entries[channel],) = ax.plot(np.log10(own["intensity"]), places, "o", color=colour, ms=4)
    ax.set_xlabel("log10 intensity (no peptide has a pair)")
    _name_peptides(ax, sequences)
    add_legend(ax, entries, outside=False)
    return ax


def _name_peptides(ax: Axes, sequences: pd.Index) -> None:
    named_rows = range(0, len(sequences), stride(len(sequences), _MOST_NAMED_PEPTIDES))
    ax.set_yticks(named_rows, [safe_label(sequences[row], 18) for row in named_rows], fontsize=7.5)
    ax.set_ylim(-0.7, len(sequences) - 0.3)


def _own_replicates(result: Proteins) -> list[str]:
    """Those whose ratio is the result's."""
    replicates = result.replicates
    if "conditions" in replicates:
        replicates = replicates[replicates["conditions"] == result.ratio.short]
    return list(replicates["replicate"])


def _peptide_ratios(result: Proteins | pd.DataFrame) -> pd.DataFrame:
    """The rows behind the result's ratio, with their mean log2 intensity as `level`."""
    if isinstance(result, Proteins) and (table := result.peptide_differences) is not None:
        return table[table["contrast"] == f"{result.ratio.top} vs {result.ratio.bottom}"]
    rows = (result.peptides if isinstance(result, Proteins) else result).dropna(subset="ratio")
    if MODIFIED in rows:
        rows = rows[~rows[MODIFIED]]
    return rows.assign(level=np.log2(rows["light"] * rows["heavy"]) / 2)


def _own_slopes(result: Proteins, protein: str | None) -> pd.DataFrame:
    """slope and se, by covariate."""
    if protein is None:
        return pd.DataFrame(columns=["slope", "se"])
    table = result.protein_slopes
    if table is None or protein not in set(table["protein"]):
        raise InputError(
            f"{protein!r} has no slopes of its own. That takes five peptides for each coefficient."
        )
    return table[table["protein"] == protein].set_index("covariate")[["slope", "se"]]


def _normal_ellipse(points: Floats, share: float) -> Floats:
    """The x and y of the ellipse that holds `share` of a normal distribution fitted to points."""
    angles = np.linspace(0, 2 * np.pi, 60)
    variances, directions = np.linalg.eigh(np.cov(points.T))
    one_sd_outline = (directions * np.sqrt(np.abs(variances))) @ [np.cos(angles), np.sin(angles)]
    radius = np.sqrt(-2 * np.log1p(-share))  # The root of a chi-square quantile with 2 df.
    outline: Floats = points.mean(axis=0)[:, None] + radius * one_sd_outline
    return outline


def _estimate_of(result: Proteins, protein: str) -> pd.Series:
    """The protein's row of the result's table."""
    proteins = result.proteins.set_index("protein")
    check_choice(protein, proteins.index, "protein")
    return proteins.loc[protein]
