"""The difference of two estimates that share no peptide, such as a site's and its protein's.

The likelihood of one is moved by the other's estimate, and blurred by the other's error. So one of
the two may be a bound, and the difference is then a bound too.
"""

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from msalign.silac.estimate.censored import BOUND_SIDES, bound_sides, plausible_range
from msalign.silac.estimate.estimators import ESTIMATED, Estimates
from msalign.silac.estimate.likelihood import Likelihoods, grids_around
from msalign.silac.estimate.spread import Spread

_ERROR_DF = 4.0  # The other's error is taken as this t, with the same 95 % interval.
_BOUND_SCALE = 1.0  # In log2, where the other is itself a bound, which points the opposite way.
_BOUND_WIDTH, _BOUND_REACH = 4.0, 20.0  # Of a bound's grid.
_STATUS_OF_SIDE = {side: status for status, side in BOUND_SIDES.items()} | {0: "ok"}


def difference(first: Estimates, second: Estimates, partners: pd.Series) -> Estimates:
    """For each name in `first`, its estimate less that of its partner in `second`.

    Names are absent if either lacks an estimate, or if both are bounds from the same side.
    """
    partners = partners[partners.index.isin(_usable(first)) & partners.isin(_usable(second))]
    one, other = (
        first.table.loc[partners.index],
        second.table.loc[partners].set_axis(partners.index),
    )
    sides, other_sides = bound_sides(one), bound_sides(other)
    is_turned = (sides == 0) & (other_sides != 0)
    is_plain = ~is_turned & (sides * other_sides <= 0)

    assert first.likelihoods is not None
    assert second.likelihoods is not None
    turned = second.likelihoods.of(pd.Index(partners[is_turned]))
    turned = Likelihoods(one.index[is_turned], -turned.grids[:, ::-1], turned.values[:, ::-1])
    own = first.likelihoods.of(one.index[is_plain]).followed_by(turned)
    added = pd.concat([-other.loc[is_plain, ESTIMATED[:3]], one.loc[is_turned, ESTIMATED[:3]]])
    sides = sides.mask(is_turned, -other_sides)[own.names]

    scales = (added["upper"] - added["lower"]).abs() / (2 * stdtrit(_ERROR_DF, 0.975))
    scales = scales.where(np.isfinite(scales), _BOUND_SCALE)
    spread = Spread.t(own.names, scales.to_numpy(), _ERROR_DF)
    moved = Likelihoods(own.names, own.grids + added[["log2_ratio"]].to_numpy(), own.values)
    measured = spread.added_to(moved.of(own.names[sides == 0]))
    bounded = _blurred_bounds(moved.of(own.names[sides != 0]), spread)

    bounds = plausible_range(bounded)
    estimates = (one["log2_ratio"] - other["log2_ratio"])[bounded.names]
    bounds.insert(0, "log2_ratio", estimates.clip(bounds["lower"], bounds["upper"]))
    table = pd.concat([measured.summary(), bounds])
    table["status"] = sides.map(_STATUS_OF_SIDE)
    return Estimates(table, likelihoods=measured.followed_by(bounded))


def _usable(fit: Estimates) -> pd.Index:
    return fit.table.index[fit.table["status"] != "no pair"]


def _blurred_bounds(likelihoods: Likelihoods, spread: Spread) -> Likelihoods:
    """On a grid that ends well within the old one, whose ends the blur would round off."""
    n_proteins, n_points = likelihoods.grids.shape
    widths, reach = np.full(n_proteins, _BOUND_WIDTH), np.full(n_proteins, _BOUND_REACH)
    grids = grids_around(np.zeros(n_proteins), widths, reach, n_points, zero=True)
    return spread.added_to(likelihoods, grids)
