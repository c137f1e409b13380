"""Plots of missing SILAC signals, and of how replicates agree."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap

from msalign._help import shared_parameters
from msalign.missing import mcar
from msalign.plots.overlay import overlay
from msalign.plots.pair_grid import pair_grid
from msalign.plots.silac import channel_names, ratio_label
from msalign.plots.style import (
    BLUE,
    FAINT,
    GREY,
    ORANGE,
    explain_empty,
    safe_label,
    styled_axes,
)
from msalign.plots.thinning import thin_rows
from msalign.silac.results import Proteins

_MOST_PATTERNS = 14
_MOST_REPLICATES = 5
_LOG2_BELOW_WEAKEST = 4  # Loss curves start this far under the weakest signal that was seen.


@shared_parameters
def missing_patterns(values: Proteins | pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """The commonest patterns of seen (blue) and missing values, with their counts.

    Each row of the picture is one pattern, the commonest on top, and its label counts the rows of
    the table that have it. Up to 14 are shown. Grey in a common pattern marks a frequent loss.

    Parameters
    ----------
    values
        A table with a row for each case, and NaN where a value is missing. Or a result of
        `quantify_proteins`, for the channels of its peptides in each replicate.

    Returns
    -------
    Axes
        The axes that were drawn on.

    References
    ----------
    Wijayawardana (2011), section 5.1.2 and figure 5.1.

    Examples
    --------
    >>> import pandas as pd
    >>> import msalign
    >>> table = pd.DataFrame({"light": [5, 7, 6, 2, 3, None], "heavy": [6, 8, 5, None, None, 2]})
    >>> ax = msalign.plots.missing_patterns(table)
    >>> [label.get_text() for label in ax.get_yticklabels()]  # Both, light only, heavy only.
    ['3', '2', '1']
    """
    table: pd.DataFrame = values
    if isinstance(values, Proteins):
        names = {name: channel_names(values, name) for name in values.replicates["replicate"]}
        table = channel_table(values.peptides, names)
    counts = mcar.missing_patterns(table)[:_MOST_PATTERNS]
    ax = styled_axes(ax, "", "Rows")
    is_seen = counts.index.to_frame().to_numpy(float)
    ax.pcolormesh(is_seen, cmap=ListedColormap([FAINT, BLUE]), vmin=0, vmax=1, edgecolors="white")
    ax.set_yticks(np.arange(len(counts)) + 0.5, [f"{count:,}" for count in counts])
    labels = [safe_label(name, 20) for name in table.columns]
    ax.set_xticks(np.arange(len(labels)) + 0.5, labels, rotation=30, ha="right")
    ax.invert_yaxis()
    return ax


def channel_table(rows: pd.DataFrame, names: Mapping[str, tuple[str, str]]) -> pd.DataFrame:
    """A row for each peptide, and a column for each channel of each replicate.

    `names` are those of each replicate's numerator and denominator.
    """
    channels = ["light", "heavy"] if rows["light"].notna().any() else ["ratio"]
    strongest = rows.groupby(["protein", "peptide", "replicate"])[channels].max()
    wide = strongest.unstack().swaplevel(axis=1).sort_index(axis=1)
    has_several = rows["replicate"].nunique() > 1
    headings = [
        f"{replicate * has_several} {_channel_name(channel, names[replicate])}".strip()
        for replicate, channel in wide.columns
    ]
    return wide.set_axis(headings, axis=1)


def _channel_name(column: str, names: tuple[str, str]) -> str:
    return dict(zip(("heavy", "light"), names, strict=True)).get(column, column)


@shared_parameters
def loss_curves(result: Proteins, *, ax: Axes | None = None) -> Axes:
    """The fitted chance that a signal is missing, by the intensity expected of it.

    There is a curve for each channel of each replicate. It falls around the detection limit. The
    steeper it falls, the more a missing partner says about a peptide's ratio.

    Parameters
    ----------
    result
        From `quantify_proteins`, on a table in which some peptides have one channel only.

    Returns
    -------
    Axes
        The axes that were drawn on.

    References
    ----------
    msalign's own censored model. See docs/silac-missing.md, "Methods".

    Examples
    --------
    >>> import msalign
    >>> peptides, _ = msalign.simulate.silac_peptides(25, missing=0.2)
    >>> light, heavy = msalign.plots.loss_curves(msalign.quantify_proteins(peptides)).lines
    >>> light.get_ydata()[[0, -1]].round().tolist()  # For the weakest signals and the strongest.
    [1.0, 0.0]
    """
    ax = styled_axes(ax, "Expected log2 intensity", "Chance of loss")
    if not result.losses:
        return explain_empty(ax, "No row with one channel was used")
    log_intensities = np.log2(result.peptides[["light", "heavy"]].stack())
    x = np.linspace(log_intensities.min() - _LOG2_BELOW_WEAKEST, log_intensities.max(), 200)
    traces = {}
    for replicate, curves in result.losses.items():
        for channel, chance_of_loss in curves.items():
            name = _channel_name(channel, channel_names(result, replicate))
            traces[f"{replicate} {name}".strip()] = (x, chance_of_loss(x))
    return overlay(traces, ax)


@shared_parameters
def replicate_agreement(result: Proteins, *, ax: Axes | None = None) -> Axes:
    """Protein ratios of up to five replicates against each other.

    A dot is one protein's log2(heavy / light) in two replicates, and should lie near the diagonal.
    A cloud that runs across the diagonal means that one replicate's labels were swapped.

    Parameters
    ----------
    result
        From `quantify_proteins`, on replicates that were combined and not pooled.

    Returns
    -------
    Axes
        The frame around the small plots, which are its `child_axes`.

    References
    ----------
    msalign's own plot. See docs/silac-missing.md, "Methods", on replicates.

    Examples
    --------
    >>> import msalign
    >>> peptides, _ = msalign.simulate.silac_peptides(25, changed=0.4, n_replicates=2)
    >>> result = msalign.quantify_proteins(peptides, method="asr")
    >>> (cell,) = msalign.plots.replicate_agreement(result).child_axes
    >>> cell.get_xlabel(), cell.get_ylabel()
    ('R1', 'R2')
    """
    ax = styled_axes(ax)
    if result.by_replicate is None:
        return explain_empty(ax, "No replicates were combined")
    measured = result.by_replicate[result.by_replicate["status"] == "ok"]
    ratios = thin_rows(measured.pivot(index="protein", columns="replicate", values="log2_ratio"))
    if "conditions" in result.replicates:  # Those of the same conditions come together.
        kinds = result.replicates.groupby("conditions", sort=False)["replicate"].agg(list)
        ratios = ratios.filter(kinds.get(result.ratio.short) or kinds.sum())
    for x_name, y_name, cell in pair_grid(ax, list(ratios.columns[:_MOST_REPLICATES])):
        cell.plot(ratios[x_name], ratios[y_name], ".", color=BLUE, markersize=2, alpha=0.4)
        cell.axline((0, 0), slope=1, color=GREY, linewidth=0.8)
    return ax


@shared_parameters
def lambda_sensitivity(result: Proteins, protein: str, *, ax: Axes | None = None) -> Axes:
    """A single-peptide protein's interval under each assumption about why signals were lost.

    At λ = 0 a loss depends on the channel that was seen, and at λ = ∞ on the lost value itself.
    The data cannot tell which holds. A call is safe if every 95 % interval excludes zero.

    Parameters
    ----------
    result
        From `quantify_proteins`, on a table of repeated scans or fractions with gaps.
    protein
        The name of a protein whose `model` is "bivariate". For any other, the plot says so.

    Returns
    -------
    Axes
        The axes that were drawn on.

    References
    ----------
    Wijayawardana (2011), sections 5.6.1 to 5.6.3.

    Examples
    --------
    Five proteins of one peptide each, in eight fractions. Every fourth heavy signal is lost.

    >>> import numpy as np
    >>> import pandas as pd
    >>> import msalign
    >>> rng = np.random.default_rng(0)
    >>> table = pd.DataFrame({"protein": np.repeat(list("ABCDE"), 8), "fraction": [*range(8)] * 5})
    >>> table["peptide"], table["light"] = table["protein"] + "K", rng.lognormal(14, 1, 40)
    >>> table["heavy"] = table["light"] * rng.lognormal(0, 0.1, 40)
    >>> table.loc[::4, "heavy"] = 0
    >>> ax = msalign.plots.lambda_sensitivity(msalign.quantify_proteins(table), "A")
    >>> [label.get_text() for label in ax.get_xticklabels()]
    ['0', '0.5', '1', '∞']
    """
    title = result.labels().get(protein, protein)
    ax = styled_axes(
        ax, "λ (0: the seen channel decides; ∞: the lost one)", ratio_label(result), title
    )
    table = result.sensitivity
    if table is None or protein not in set(table["protein"]):
        return explain_empty(ax, "This protein was not fitted by the bivariate model")
    fits = table[table["protein"] == protein]
    labels = [f"{value:g}".replace("inf", "∞") for value in fits["lambda"]]
    half_widths = fits["upper"] - fits["log2_ratio"]
    ax.axhline(0, color=GREY, linewidth=1)
    ax.errorbar(labels, fits["log2_ratio"], half_widths, fmt="o", color=ORANGE)
    return ax
