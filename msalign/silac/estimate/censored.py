"""Rows with one channel: evidence that the other was too weak to be seen.

Given the channel that was seen and a protein's ratio, the other has an expected intensity. The
chance that it is lost, as a function of that, is learnt from all proteins. That chance is the row's
likelihood, which multiplies the likelihood of the protein's pairs.

1. Find the peptides that never have a pair, and estimate each protein from its pairs alone.
2. Fit a curve of loss against expected intensity for each channel, given those estimates.
3. Bound the proteins that have no pair, and fit the curves again with those known too.
4. Add the lone peptides' log-likelihoods to their proteins'.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from msalign._arrays import Bools, Floats, Ints
from msalign.execution.threads import chunks
from msalign.silac.estimate.likelihood import LEAST_P, Likelihoods, grids_around
from msalign.silac.estimate.ratios import Ratios
from msalign.silac.estimate.spread import Spread

# By the channel that was seen: its sign in log2(heavy / light), and the channel that may be lost.
_SIGNS = {"heavy": 1, "light": -1}
_PARTNERS = {"heavy": "light", "light": "heavy"}

BOUND_SIDES = {"heavy only": 1, "light only": -1}
"""By status: 1 where a protein's ratio is a lower bound, and -1 where it is an upper one."""

_CLEAR_P = 1e-3  # Below this p-value, a protein is clearly changed.
# Weak pairs survive only if their error is small, so the pairs' error model already claims part of
# what the lost rows know. At full weight, calls at 5 % on real peptides were 10 % false.
_WEIGHT_BESIDE_PAIRS = 0.6
_PEPTIDES_AT_ONCE = 5000  # Limits memory.

_WIDE_FACTOR = 3  # How much more slowly the wide part of a loss curve falls.
_WEAKEST_SHARE = 0.02  # This quantile of the intensities is the first guess of the limit.
_FAINTEST_SHARE = 0.001  # Below this one, nothing could have been seen.
_REACH_MARGIN = 1.0  # In log2: the error of the one signal that such a limit rests on.
_LEAST_SURVIVAL = 1e-3  # Added to a signal's chance of being seen, so that one cannot decide a fit.

# A curve is fitted as (limit less its first guess, log width, logit floor, logit wide). The weak
# prior stands in where no protein has both kinds of row.
_CURVE_PRIOR_MEAN = np.array([0, 0, logit(0.02), -1])
_CURVE_PRIOR_SD = np.array([3, 0.7, 1.5, 1])
_CURVE_BOUNDS = np.array([(-3, 20), (-2, 1.5), (logit(0.002), logit(0.9)), (-6, 1)])

_TABLE_STEP, _TABLE_SIDE = 0.005, 8000  # A curve is looked up in such steps, around its limit.
_LEVEL_STEP = 0.05  # Levels are rounded to this for the fit, in log2.
_LEAST_RECURRENCE, _MOST_RECURRENCE = 0.05, 0.95
_PRIOR_PAIRS = 20  # With few repeats to show it, a loss is taken to recur for certain.

_UNPAIRED_WIDTH, _UNPAIRED_REACH = 2.0, 40.0  # Of the grid of a protein without a pair.
_LEAST_PLAUSIBLE = 0.025


@dataclass(frozen=True)
class LossCurve:
    """A logistic fall around the log2 intensity `limit`, down to a `floor` of loss by chance.

    A share `wide` of it falls three times as slowly, because peptide errors have heavy tails.
    `recurrence` is the correlation between a peptide's losses in two replicates.
    """

    limit: float
    width: float
    floor: float
    wide: float
    recurrence: float = 1.0

    def __call__(self, level: Floats) -> Floats:
        """The chance of losing a signal of this log2 intensity."""
        deficit = (self.limit - level) / self.width
        too_weak = (1 - self.wide) * expit(deficit) + self.wide * expit(deficit / _WIDE_FACTOR)
        chance: Floats = self.floor + (1 - self.floor) * too_weak
        return chance

    def log_chance(self, levels: Floats, counts: Ints) -> Floats:
        """Of losing each row's signal in all of `counts` replicates (beta-binomial)."""
        tabulated = self.limit + _TABLE_STEP * np.arange(-_TABLE_SIDE, _TABLE_SIDE + 1)
        logs = np.log(self(tabulated))[None, :]
        if self.recurrence < 1:
            pulls = (
                np.arange(counts.max(initial=1))[:, None] * self.recurrence / (1 - self.recurrence)
            )
            logs = np.log((np.exp(logs) + pulls) / (1 + pulls)).cumsum(axis=0)
        places = (levels - self.limit) / _TABLE_STEP + _TABLE_SIDE + 0.5
        columns = np.clip(places, 0, 2 * _TABLE_SIDE).astype(np.intp)
        joint: Floats = logs[np.minimum(counts, len(logs))[:, None] - 1, columns]
        return joint

    @classmethod
    def fit(cls, levels: Floats, lost: Bools, weakest: float) -> "LossCurve":
        """From signals' expected levels and whether each was lost. `weakest` guesses the limit."""
        from scipy.optimize import minimize

        origin = np.array([weakest, 0, 0, 0])
        prior_mean = origin + _CURVE_PRIOR_MEAN

        steps, step_of = np.unique(np.round(levels / _LEVEL_STEP), return_inverse=True)
        n_lost, n_seen = (np.bincount(step_of, kind, len(steps)) for kind in (lost, ~lost))

        def curve_of(x: Floats) -> LossCurve:
            floor, wide = expit(x[2:])
            return cls(float(x[0]), float(np.exp(x[1])), float(floor), float(wide))

        def negative_log_posterior(x: Floats) -> float:
            chance = curve_of(x)(steps * _LEVEL_STEP)
            log_likelihood = n_lost @ np.log(chance) + n_seen @ np.log(1 - chance + _LEAST_SURVIVAL)
            z = (x - prior_mean) / _CURVE_PRIOR_SD
            return float(z @ z / 2 - log_likelihood)

        bounds = origin[:, None] + _CURVE_BOUNDS
        fit = minimize(negative_log_posterior, prior_mean, method="L-BFGS-B", bounds=bounds)
        return curve_of(fit.x)


@dataclass(frozen=True, eq=False)
class CensoredFit:
    """`table` has every protein's estimate, `model` and `status`. `curves` are by lost channel."""

    table: pd.DataFrame
    likelihoods: Likelihoods
    curves: dict[str, LossCurve]


def fit_censored(
    rows: pd.DataFrame,
    ratios: Ratios,
    pairs: Likelihoods,
    spread: Spread,
    known_curves: dict[str, LossCurve] | None = None,
) -> CensoredFit:
    """`rows` has each replicate's `offset`, and still holds those without a ratio.

    `pairs` are the likelihoods from `ratios` alone. Until the result, every dict here is keyed by
    the channel that was seen.
    """
    rows = rows.assign(number=rows.groupby(["protein", "peptide"]).ngroup())
    partners = {seen: _expected_partners(rows, seen) for seen in _SIGNS}
    paired_numbers = rows.loc[rows["ratio"].notna(), "number"]
    lone = {seen: _lone_peptides(partners[seen], paired_numbers) for seen in _SIGNS}
    unpaired = pd.Index(pd.concat(lone.values())["protein"].unique()).difference(ratios.names)
    lone_counts = pd.DataFrame({seen: lone[seen]["protein"].value_counts() for seen in _SIGNS})
    lone_counts = lone_counts.reindex(ratios.names.append(unpaired)).fillna(0).astype(int)

    def bounds_under(curves: dict[str, LossCurve]) -> tuple[Likelihoods, pd.DataFrame]:
        likelihoods = _unpaired_likelihoods(lone, curves, unpaired, pairs.grids.shape[1])
        return likelihoods, _bounds(likelihoods, lone, curves, lone_counts.loc[unpaired])

    if known_curves:
        curves = {seen: known_curves[lost] for seen, lost in _PARTNERS.items()}
    else:
        weakest = {seen: _weakest(rows, seen, _WEAKEST_SHARE) for seen in _SIGNS}
        from_pairs = pairs.coarser().summary()
        curves = _loss_curves(rows, partners, weakest, from_pairs, count_repeats=False)
        known = pd.concat([from_pairs, bounds_under(curves)[1]])
        curves = _loss_curves(rows, partners, weakest, known, count_repeats=ratios.are_combined)

    bounded, bounds = bounds_under(curves)
    losses = _loss_likelihoods(lone, curves, pairs.names, pairs.grids)
    paired = spread.added_to(replace(pairs, values=pairs.values + _WEIGHT_BESIDE_PAIRS * losses))
    bounds = _within_reach(bounds, lone, rows)
    table = pd.concat([paired.summary().assign(status="ok"), bounds])
    table["n_one_channel"] = lone_counts.sum(axis=1)
    table["model"] = np.where(table["n_one_channel"] > 0, "censored", "robust")
    by_lost_channel = {_PARTNERS[seen]: curve for seen, curve in curves.items()}
    return CensoredFit(table, paired.followed_by(bounded), by_lost_channel)


def plausible_range(likelihoods: Likelihoods) -> pd.DataFrame:
    """lower, upper and p_value, for likelihoods that level off instead of falling on one side."""
    lower, upper = _range_above(likelihoods, _LEAST_PLAUSIBLE)
    logs = likelihoods.values - likelihoods.values.max(axis=1, keepdims=True)
    at_zero = logs[np.arange(len(logs)), np.abs(likelihoods.grids).argmin(axis=1)]
    columns = {
        "lower": np.where(lower > likelihoods.grids[:, 0], lower, -np.inf),
        "upper": np.where(upper < likelihoods.grids[:, -1], upper, np.inf),
        "p_value": np.clip(2 * np.exp(at_zero), LEAST_P, 1),
    }
    return pd.DataFrame(columns, likelihoods.names)


def _range_above(likelihoods: Likelihoods, share: float) -> tuple[Floats, Floats]:
    """The lowest and highest ratios at which a likelihood has this share of its peak."""
    excess = likelihoods.values - likelihoods.values.max(axis=1, keepdims=True) - np.log(share)
    rows = np.arange(len(excess))

    def first_crossing(grids: Floats, heights: Floats) -> Floats:
        inside = np.argmax(heights >= 0, axis=1)
        outside = np.maximum(inside - 1, 0)
        rise = np.maximum(heights[rows, inside] - heights[rows, outside], 1e-300)
        step = grids[rows, inside] - grids[rows, outside]
        crossing: Floats = (
            grids[rows, inside] - step * np.minimum(heights[rows, inside], rise) / rise
        )
        return crossing

    grids = likelihoods.grids
    return first_crossing(grids, excess), first_crossing(grids[:, ::-1], excess[:, ::-1])


def _expected_partners(rows: pd.DataFrame, seen: str) -> pd.DataFrame:
    """For the rows that have this channel: the other's `level` at a ratio of 0, and if `lost`."""
    rows = rows[rows[seen].notna()]
    level = np.log2(rows[seen]) - _SIGNS[seen] * rows["offset"]
    return rows[["replicate", "protein", "peptide", "number"]].assign(
        level=level, lost=rows["ratio"].isna()
    )


def _lone_peptides(partners: pd.DataFrame, paired_numbers: pd.Series) -> pd.DataFrame:
    """protein, level, and its n of replicates. One with a pair elsewhere is left out."""
    is_lone = ~partners["number"].isin(paired_numbers)
    by_peptide = partners[partners["lost"] & is_lone].groupby("number")
    return by_peptide.agg(
        protein=("protein", "first"), level=("level", "mean"), n=("replicate", "nunique")
    )


def _loss_curves(
    rows: pd.DataFrame,
    partners: dict[str, pd.DataFrame],
    weakest: dict[str, float],
    table: pd.DataFrame,
    *,
    count_repeats: bool,
) -> dict[str, LossCurve]:
    """Fit the chance that each channel's partner is lost.

    A protein's own estimate would explain its losses away and make the curve too sharp, so all but
    the clearly changed proteins are given the typical ratio.
    """
    clear_ratios = table["log2_ratio"][table["p_value"] < _CLEAR_P]
    typical_ratio = rows["ratio"].median()
    curves = {}
    for seen, expected in partners.items():
        assumed_ratios = clear_ratios.reindex(expected["protein"]).fillna(typical_ratio)
        levels = expected["level"].to_numpy() - _SIGNS[seen] * assumed_ratios.to_numpy()
        curve = LossCurve.fit(levels, expected["lost"].to_numpy(), weakest[seen])
        if count_repeats:
            curve = replace(curve, recurrence=_recurrence(expected, curve(levels)))
        curves[seen] = curve
    return curves


def _weakest(rows: pd.DataFrame, seen: str, share: float) -> float:
    """A low quantile of the log2 intensities of this channel's partner."""
    return float(np.log2(rows[_PARTNERS[seen]].fillna(rows[seen])).quantile(share))


def _recurrence(partners: pd.DataFrame, chances: Floats) -> float:
    """The correlation between one peptide's losses, beyond what their chances explain."""
    parts = partners.assign(
        residual=partners["lost"] - chances, sd=np.sqrt(chances * (1 - chances))
    )
    cells = parts.groupby(["number", "replicate"])[["residual", "sd"]].mean()
    products = (cells.groupby("number").sum() ** 2).sum() - (cells**2).sum()
    correlation = (products["residual"] + _PRIOR_PAIRS) / (products["sd"] + _PRIOR_PAIRS)
    return float(np.clip(correlation, _LEAST_RECURRENCE, _MOST_RECURRENCE))


def _loss_likelihoods(
    lone: dict[str, pd.DataFrame], curves: dict[str, LossCurve], names: pd.Index, grids: Floats
) -> Floats:
    """On each named protein's grid, the log chance that all its lone peptides lose a partner."""
    total = np.zeros_like(grids)
    for seen, peptides in lone.items():
        protein_rows = names.get_indexer(peptides["protein"])
        is_named = protein_rows >= 0
        protein_rows, levels = protein_rows[is_named], peptides["level"].to_numpy()[is_named]
        counts = peptides["n"].to_numpy()[is_named]
        for part in chunks(len(protein_rows), _PEPTIDES_AT_ONCE):
            expected = levels[part, None] - _SIGNS[seen] * grids[protein_rows[part]]
            # A protein's peptides are side by side.
            starts = np.flatnonzero(np.diff(protein_rows[part], prepend=-1))
            logs = curves[seen].log_chance(expected, counts[part])
            total[protein_rows[part][starts]] += np.add.reduceat(logs, starts)
    return total


def _unpaired_likelihoods(
    lone: dict[str, pd.DataFrame], curves: dict[str, LossCurve], names: pd.Index, n_points: int
) -> Likelihoods:
    """For proteins of which only losses are known."""
    centres = np.zeros(len(names))
    widths, reach = np.full(len(names), _UNPAIRED_WIDTH), np.full(len(names), _UNPAIRED_REACH)
    grids = grids_around(centres, widths, reach, n_points, zero=True)
    return Likelihoods(names, grids, _loss_likelihoods(lone, curves, names, grids))


def _within_reach(
    bounds: pd.DataFrame, lone: dict[str, pd.DataFrame], rows: pd.DataFrame
) -> pd.DataFrame:
    """No loss can show that a signal was weaker than the weakest that were seen."""
    bounds = bounds.copy()
    for seen, sign in _SIGNS.items():
        reach = lone[seen].groupby("protein")["level"].max() - _weakest(rows, seen, _FAINTEST_SHARE)
        is_bound = bounds["status"] == f"{seen} only"
        reach = reach.reindex(bounds.index[is_bound]).clip(lower=0)
        near_end = "lower" if sign > 0 else "upper"
        for column, most in (("log2_ratio", reach), (near_end, (reach - _REACH_MARGIN).clip(0))):
            bounds.loc[is_bound, column] = sign * np.minimum(
                sign * bounds.loc[is_bound, column], most
            )
    return bounds


def _bounds(
    likelihoods: Likelihoods,
    lone: dict[str, pd.DataFrame],
    curves: dict[str, LossCurve],
    lone_counts: pd.DataFrame,
) -> pd.DataFrame:
    """Proteins without a pair: the ratios that make their losses at least 2.5 % likely.

    The estimate is the smallest change that gives even odds, if weakness alone causes loss.
    """
    sharp_curves = {seen: replace(curve, floor=1e-12, wide=0) for seen, curve in curves.items()}
    sharp_values = _loss_likelihoods(lone, sharp_curves, likelihoods.names, likelihoods.grids)
    lowest, highest = _range_above(replace(likelihoods, values=sharp_values), 0.5)
    has_heavy, has_light = (lone_counts[seen].to_numpy() > 0 for seen in _SIGNS)
    kinds = [has_heavy & has_light, has_heavy]
    ratio = np.select(kinds, [(lowest + highest) / 2, lowest], highest)
    table = plausible_range(likelihoods)
    table.insert(0, "log2_ratio", np.clip(ratio, table["lower"], table["upper"]))
    return table.assign(status=np.select(kinds, ["no pair", "heavy only"], "light only"))


def bound_sides(table: pd.DataFrame) -> pd.Series:
    """For each estimate: 1 if only heavy was seen, -1 if only light, else 0."""
    sides = table["status"].map(BOUND_SIDES).astype(float)  # Without rows, it would stay text.
    return sides.fillna(0)
