"""Plots of the pairs of patterns that genes and proteins share."""

from __future__ import annotations

from itertools import cycle

import numpy as np
from matplotlib.axes import Axes

from msalign._checks import check_choice
from msalign._help import shared_parameters
from msalign.errors import InputError
from msalign.integration.results import KINDS, Integration
from msalign.plots.feature_labels import feature_labels
from msalign.plots.marks import mark_points
from msalign.plots.style import (
    BLUE,
    FAINT,
    GREY,
    INK,
    ORANGE,
    TINY,
    add_legend,
    colours_for,
    explain_empty,
    safe_label,
    styled_axes,
)

_MOST_LOADINGS = 15
_LONGEST_LABEL = 34
_MOST_GENE_SETS = 10
_GENE_SET_FDR = 0.05  # Sets that meet this false discovery rate are drawn in colour.
# Many GMT files have a link or "na" where the description belongs.
_USEFUL_DESCRIPTION = r"(?i)(?!http|na$)."


@shared_parameters
def scree(result: Integration, *, ax: Axes | None = None) -> Axes:
    """Each pair's covariance, and the band that chance stays within 95 % of the time.

    The orange cross is what the test uses: the covariance that is left once the earlier pairs are
    taken out. A pair is real if its cross is above the band, as are those of all pairs before it.

    Parameters
    ----------
    result
        From `integrate`.

    Returns
    -------
    Axes
        The axes that were drawn on.

    References
    ----------
    Tan, section 4.3, chooses the number of pairs by permutation. The test by flipping signs is
    msalign's own; see docs/integration.md, "Method".

    Examples
    --------
    >>> import msalign
    >>> genes, proteins, _ = msalign.simulate.paired_omics(30, n_genes=100, n_proteins=30)
    >>> result = msalign.integrate(genes, proteins, permutations=100, bootstraps=20)
    >>> ax = msalign.plots.scree(result)
    >>> band, crosses = ax.containers[0].datavalues, ax.lines[1].get_ydata()
    >>> (crosses > band)[:3].tolist()  # Two pairs were simulated.
    [True, True, False]
    """
    ax = styled_axes(ax, "Pair", "Covariance")
    pairs = result.pairs
    entries = {
        "By chance": ax.bar(pairs["pair"], pairs["null_95"], width=1, color=FAINT)[0],
        "Covariance": ax.plot(pairs["pair"], pairs["covariance"], "o-", color=BLUE)[0],
        "Earlier pairs removed": ax.plot(pairs["pair"], pairs["statistic"], "x", color=ORANGE)[0],
    }
    ax.set_xticks(pairs["pair"])
    add_legend(ax, entries, outside=False)
    return ax


@shared_parameters
def paired_scores(result: Integration, *, pair: int = 1, ax: Axes | None = None) -> Axes:
    """Each sample's gene score against its protein score, coloured by group.

    A score says how strongly a sample shows the pair's pattern. The patterns were fitted to make
    these dots line up, so trust the title's correlation, which is of samples left out of the fit.

    Parameters
    ----------
    result
        From `integrate`. Its `samples` and `group` give the colours.
    pair
        The pair's number. The first, 1, has the largest covariance.

    Returns
    -------
    Axes
        The axes that were drawn on.

    References
    ----------
    Tan, section 4.3 (maximum covariance analysis). See also docs/integration.md.

    Examples
    --------
    >>> import msalign
    >>> genes, proteins, _ = msalign.simulate.paired_omics(30, n_genes=100, n_proteins=30)
    >>> result = msalign.integrate(genes, proteins, permutations=100, bootstraps=20)
    >>> msalign.plots.paired_scores(result).get_title("left")
    'Pair 1: cross-validated r = 0.95'
    """
    _check_pair(result, pair)
    correlation = result.pairs["cv_correlation"][pair - 1]
    title = f"Pair {pair}: cross-validated r = {correlation:.2f}"
    ax = styled_axes(ax, "Gene score", "Protein score", title)
    groups = dict(list(result.scores.groupby("group")))
    colours = colours_for(groups)
    entries = {}
    for (name, scores), marker in zip(groups.items(), cycle("os^")):
        genes, proteins = scores[f"genes_{pair}"], scores[f"proteins_{pair}"]
        dots = ax.scatter(genes, proteins, s=22, c=colours[name], marker=marker)
        mark_points(ax, "sample", scores["sample"], genes, proteins, dots=[dots])
        if name:
            entries[name] = dots
    add_legend(ax, entries)
    return ax


@shared_parameters
def top_loadings(
    result: Integration, *, pair: int = 1, kind: str = "genes", ax: Axes | None = None
) -> Axes:
    """The 15 largest loadings, with two bootstrap standard errors.

    These features drive the pair. Those of one colour rise and fall together across the samples,
    and against those of the other. A feature whose whisker crosses zero may not belong.

    Parameters
    ----------
    result
        From `integrate`.
    pair
        The pair's number. The first, 1, has the largest covariance.
    kind
        Which of the pair's two patterns: "genes" or "proteins".

    Returns
    -------
    Axes
        The axes that were drawn on.

    References
    ----------
    Tan, section 4.3, calls the loadings pattern values. See also docs/integration.md.

    Examples
    --------
    >>> import msalign
    >>> genes, proteins, _ = msalign.simulate.paired_omics(30, n_genes=100, n_proteins=30)
    >>> result = msalign.integrate(genes, proteins, permutations=100, bootstraps=20)
    >>> ax = msalign.plots.top_loadings(result, kind="proteins")
    >>> ax.get_title("left"), len(ax.get_yticklabels())
    ('Proteins', 15)
    """
    check_choice(kind, KINDS, "kind")
    _check_pair(result, pair)
    patterns, column = result.patterns[kind], f"pair_{pair}"
    largest = patterns[column].abs().nlargest(_MOST_LOADINGS).index
    shown = patterns.loc[largest].sort_values(column)
    loadings, errors = shown[column], shown[f"se_{pair}"]

    ax = styled_axes(ax, "Loading", "", kind.capitalize())
    rows = np.arange(len(shown))
    ax.barh(rows, loadings, color=np.where(loadings > 0, ORANGE, BLUE))
    ax.errorbar(loadings, rows, xerr=2 * errors, fmt="none", ecolor=INK, linewidth=0.7)
    names = feature_labels(shown, result.symbols.get(kind))
    ax.set_yticks(rows, [safe_label(name, _LONGEST_LABEL) for name in names], fontsize=8)
    return ax


@shared_parameters
def enriched_terms(
    result: Integration, *, pair: int = 1, kind: str = "genes", ax: Axes | None = None
) -> Axes:
    """The ten clearest gene sets. Those in colour meet a false discovery rate of 5 %.

    A long bar means that the set holds more of the pattern's strongest features than chance would
    give it. Correlated genes make these p-values optimistic.

    Parameters
    ----------
    result
        From `integrate` with `gene_sets`. Only the significant pairs are tested; for any other
        the plot says that there is nothing to show.
    pair
        The pair's number. The first, 1, has the largest covariance.
    kind
        Which of the pair's two patterns: "genes" or "proteins".

    Returns
    -------
    Axes
        The axes that were drawn on.

    References
    ----------
    Tan, section 4.3 (GO enrichment). See also docs/integration.md, "Method".

    Examples
    --------
    >>> import msalign
    >>> genes, proteins, sets = msalign.write_example("omics")
    >>> result = msalign.integrate(genes, proteins, gene_sets=sets, permutations=100, bootstraps=20)
    >>> msalign.plots.enriched_terms(result).get_yticklabels()[0].get_text()
    'drivers of factor 1'
    """
    check_choice(kind, KINDS, "kind")
    _check_pair(result, pair)
    ax = styled_axes(ax, "−log10 p", "", f"Gene sets of the {kind}")
    if pair > result.n_significant:
        return explain_empty(ax, "This pair is not significant, so no gene sets were tested")
    sets = result.enrichment
    if sets is not None:
        sets = sets[(sets["pair"] == pair) & (sets["kind"] == kind)].head(_MOST_GENE_SETS)
    if sets is None or sets.empty:
        return explain_empty(ax, "No gene sets were tested for this pair")
    rows = -np.arange(len(sets))
    lengths = -np.log10(sets["p_value"].clip(lower=TINY))
    ax.barh(rows, lengths, color=np.where(sets["q_value"] <= _GENE_SET_FDR, BLUE, GREY))
    is_described = sets["description"].str.match(_USEFUL_DESCRIPTION)
    names = sets["description"].where(is_described, sets["term"])
    ax.set_yticks(rows, [safe_label(name, 50) for name in names], fontsize=8)
    return ax


def _check_pair(result: Integration, pair: int) -> None:
    if pair not in range(1, len(result.pairs) + 1):
        raise InputError(f"pair must be from 1 to {len(result.pairs)}, not {pair!r}.")
