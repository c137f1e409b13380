"""The quick m/z alignment: a robust smooth curve through each spectrum's offsets at shared peaks.

1. Start from the coarse alignment.
2. Choose the anchors: the clearest peaks of each family's mean spectrum, from all along the axis.
3. Find each anchor's top in each spectrum. That gives its offset there.
4. Fit the offsets. A spectrum's relative m/z error is a polynomial in flight time with random
   coefficients, so the spectra together decide how much it may bend.
5. Repeat from 2, on the sharper mean spectra that those warps give.

Places and errors are in log m/z. Offsets are in peak widths.
"""

from dataclasses import replace

import numpy as np

from msalign._arrays import Bools, Floats, Ints, evenly_spaced
from msalign.execution.threads import checkpoint
from msalign.ions.tolerance import nearest
from msalign.spectra.coarse import Coarse
from msalign.spectra.signals import blur, curvature_peaks
from msalign.spectra.stack import Stack
from msalign.spectra.warps import Warps, aligned_mean

# Choosing and locating anchors.
_MOST_ANCHORS = 120  # Of one family.
_MOST_FAMILIES = 6  # The rest count as one.
_MOST_IN_MEAN = 100  # Spectra.
_AXIS_PARTS = 6  # Each gets as many anchors, so that a crowded end does not take them all.
_SEARCH_WIDTHS = 0.7  # A top is looked for this far from where it is expected ...
_LEAST_SEARCH_POINTS = 2  # ... and at least this far.
_WITH_FLANK = 1.6  # A higher top within so many times that distance hides it.
_MOST_TOPS = 5  # Within that.
_LEAST_MEAN_SNR = 5  # Of an anchor in the mean spectrum.
_HALF_WEIGHT_SNR = 30  # A top this clear counts half as much as a noise-free one.
_LEAST_SPECTRA = 2  # An anchor must have a top in this many.
_SCATTER_ONE_IN = 3  # Its scatter is reported if one spectrum in this many has it.
_ROW_STRIDE = 100.0  # Beyond any log m/z, so that all spectra's tops can be searched as one list.

# Fitting the offsets.
_DEGREE = 8
_FIRST_ITERATIONS, _ITERATIONS = 6, 15  # Of EM, in the first round and afterwards.
_T_DF = 3.0  # The degrees of freedom of the errors. Heavy tails take the pull from wrong matches.
_START_DECAY = 4.0  # At the start, each degree's variance is this many times less than the last's.
_START_SD = 0.1  # An anchor's error at the start.
_LEAST_SD = 0.005
_LEAST_PRIOR_SHARE = 1e-3  # A coefficient's variance keeps this share of that least variance.
_IMAGINARY_SPECTRA = 2  # Of typical precision. They keep an anchor from seeming perfect.
_MOST_LEVERAGE = 0.75


class Anchors:
    """The clearest peaks of the mean spectra, and where each spectrum has them.

    Attributes
    ----------
    places, widths
        Of each anchor on the common axis.
    observed
        (spectra, anchors): the place of its top; NaN where a spectrum lacks it.
    """

    def __init__(self, stack: Stack, coarse: Coarse, start: Warps) -> None:
        self._stack, self._coarse, self._start = stack, coarse, start
        self._keys = np.concatenate(
            [k * _ROW_STRIDE + one.places for k, one in enumerate(stack.tops)] + [[np.inf]]
        )
        self._heights = np.concatenate([one.heights for one in stack.tops] + [[0]])
        self._snr = np.concatenate([one.snr for one in stack.tops] + [[0]])
        self._search_widths = max(_SEARCH_WIDTHS, _LEAST_SEARCH_POINTS / stack.grid.width)
        self._locate(start)
        self._locate(self.fit(np.ones(len(self.places), bool), _FIRST_ITERATIONS)[0])

    def fit(self, is_used: Bools, iterations: int = _ITERATIONS) -> tuple[Warps, Floats]:
        """The warps from the anchors that are used; and what each top misses by when left out."""
        is_seen = ~np.isnan(self.observed) & is_used
        if not is_seen.any():
            return self._start, np.full(is_seen.shape, np.nan)
        usual_width = np.median(self.widths)
        offsets = (self.observed - self.places - self._start.at(self.places)) / self.widths
        design = self._basis(self.places) * (usual_width / self.widths)[:, None]
        coefficients, covariances, misses = _fit_random_effects(
            design, np.nan_to_num(offsets), is_seen, self._weights, iterations
        )
        # Beyond the outer anchors a polynomial is a guess, so the relative error is held there.
        seen = self.places[is_seen.any(axis=0)]
        basis = usual_width * self._basis(np.clip(self._start.knots, seen.min(), seen.max()))
        errors = self._start.errors + coefficients @ basis.T
        errors -= errors[self._coarse.in_frame].mean(axis=0)
        variances = np.einsum("ska,ka->sk", basis @ covariances, basis)
        warps = replace(self._start, errors=errors, sd=np.sqrt(np.maximum(variances, 0)))
        return warps, np.where(is_seen, misses, np.nan)

    def aligned(self, warps: Warps) -> Floats:
        """(spectra, anchors): where the tops land."""
        return self.observed - warps.at(self.places)

    def scatter(self, warps: Warps) -> Floats:
        """Each anchor's SD between spectra after these warps. NaN if few have it."""
        is_seen = ~np.isnan(self.observed)
        counts = is_seen.sum(axis=0)
        places = self.aligned(warps)
        squares = np.nansum((places - np.nansum(places, axis=0) / counts) ** 2, axis=0)
        largest_family = np.bincount(self._coarse.family).max()
        is_common = counts >= max(_LEAST_SPECTRA, largest_family / _SCATTER_ONE_IN)
        return np.where(is_common, np.sqrt(squares / (counts - 1)), np.nan)

    def _basis(self, places: Floats) -> Floats:
        """(places, degrees): Legendre polynomials in flight time."""
        first, last = np.sqrt(self._stack.grid.mz[[0, -1]])
        scaled_time = 2 * (np.exp(places / 2) - first) / (last - first) - 1
        return np.polynomial.legendre.legvander(scaled_time, _DEGREE)

    def _locate(self, warps: Warps) -> None:
        """Choose the anchors, and find each one's highest top in each spectrum."""
        grid = self._stack.grid
        candidates, islands = self._candidates(warps)
        reach = self._search_widths * grid.relative_width(candidates)
        errors = warps.at(candidates)
        row_keys = _ROW_STRIDE * np.arange(len(errors))[:, None]
        expected = row_keys + candidates + errors
        firsts = np.searchsorted(self._keys, expected - _WITH_FLANK * reach)
        near = np.minimum(firsts[..., None] + np.arange(_MOST_TOPS), len(self._keys) - 1)
        is_near = np.abs(self._keys[near] - expected[..., None]) <= _WITH_FLANK * reach[:, None]
        highest = np.argmax(np.where(is_near, self._heights[near], -np.inf), axis=2)
        tops = np.take_along_axis(near, highest[..., None], 2)[..., 0]
        # Between islands, a peak at the same place is chance.
        is_top = np.abs(self._keys[tops] - expected) <= reach
        is_top &= (islands == self._coarse.island[:, None]) | (islands < 0)

        is_shared = is_top.sum(axis=0) >= _LEAST_SPECTRA
        self.observed = np.where(is_top, self._keys[tops] - row_keys, np.nan)[:, is_shared]
        self.places = _column_medians(self.observed - errors[:, is_shared])
        self.widths = grid.relative_width(self.places)
        squared_snr = self._snr[tops][:, is_shared] ** 2
        self._weights = squared_snr / (squared_snr + _HALF_WEIGHT_SNR**2)

    def _candidates(self, warps: Warps) -> tuple[Floats, Ints]:
        """Their places, in order, and the island that each is for; -1 if it is for any."""
        stack, family, island = self._stack, self._coarse.family, self._coarse.island
        n_families = min(int((np.bincount(family) >= _LEAST_SPECTRA).sum()), _MOST_FAMILIES)
        groups = [(family == k, island[family == k][0]) for k in range(n_families)]
        if (is_other := family >= n_families).sum() >= _LEAST_SPECTRA:
            groups.append((is_other, 0 if n_families else -1))
        places, islands = np.empty(0), np.empty(0, np.int64)
        for is_member, own_island in groups:
            rows = np.flatnonzero(is_member)
            rows = rows[evenly_spaced(len(rows), _MOST_IN_MEAN)]
            own = self._clearest_peaks(aligned_mean(stack, warps, rows, np.ones(len(family))))
            if len(known := np.sort(places[islands == own_island])):
                distances = np.abs(known[nearest(known, own)] - own)
                own = own[distances > self._search_widths * stack.grid.relative_width(own)]
            places, islands = np.append(places, own), np.append(islands, [own_island] * len(own))
        order = np.argsort(places, kind="stable")
        return places[order], islands[order]

    def _clearest_peaks(self, mean: Floats) -> Floats:
        """The places of the tallest peaks in each part of a mean spectrum, less shoulders."""
        grid, n_points = self._stack.grid, len(mean)
        positions, snr = curvature_peaks(mean, grid.width)
        positions = positions[snr > _LEAST_MEAN_SNR]
        reach = round(self._search_widths * grid.width)
        windows = np.rint(positions).astype(int)[:, None] + np.arange(-reach, reach + 1)
        around = blur(mean, grid.width / 2).take(windows, mode="clip")
        positions = positions[np.abs(np.argmax(around, axis=1) - reach) <= reach / 2]
        positions = positions[np.argsort(-np.interp(positions, grid.points, mean), kind="stable")]
        parts = positions * _AXIS_PARTS // n_points
        chosen = [positions[parts == k][: _MOST_ANCHORS // _AXIS_PARTS] for k in range(_AXIS_PARTS)]
        return np.log(grid.at(np.concatenate(chosen)))


def _column_medians(values: Floats) -> Floats:
    ordered, counts = np.sort(values, axis=0), (~np.isnan(values)).sum(axis=0)
    columns = np.arange(values.shape[1])
    medians: Floats = (ordered[(counts - 1) // 2, columns] + ordered[counts // 2, columns]) / 2
    return medians


def _fit_random_effects(
    design: Floats, offsets: Floats, is_seen: Bools, snr_weights: Floats, iterations: int
) -> tuple[Floats, Floats, Floats]:
    """Each spectrum's polynomial coefficients, their covariances, and its held-out residuals.

    offset[spectrum, anchor] = bias[anchor] + design[anchor] @ coefficients[spectrum] + a t error.
    EM learns how much each coefficient varies between spectra, and how precise each anchor is.
    """
    n_spectra, n_anchors = offsets.shape
    least_variance = _LEAST_SD**2
    decay = _START_DECAY ** np.arange(_DEGREE + 1)
    prior_variances = np.mean(offsets[is_seen] ** 2) / decay + least_variance
    anchor_variances = np.full(n_anchors, _START_SD**2)
    biases, counts = np.zeros(n_anchors), is_seen.sum(axis=0)
    weights = is_seen * snr_weights
    products = np.einsum("pa,pb->pab", design, design).reshape(n_anchors, -1)
    for _ in range(iterations):
        checkpoint()
        # The posterior of each spectrum's coefficients.
        precisions = weights / anchor_variances
        information = (precisions @ products).reshape(n_spectra, _DEGREE + 1, -1)
        covariances = np.linalg.inv(information + np.diag(1 / prior_variances))
        weighted_sums = (precisions * (offsets - biases)) @ design
        coefficients = np.einsum("sab,sb->sa", covariances, weighted_sums)

        # Each offset's expected squared error, and the weight that a t distribution leaves it.
        residuals = offsets - coefficients @ design.T
        biases = (weights * residuals).sum(axis=0) / (weights.sum(axis=0) + 1e-9)
        fit_variances = covariances.reshape(n_spectra, -1) @ products.T
        squares = snr_weights * ((residuals - biases) ** 2 + fit_variances)
        t_weights = is_seen * (_T_DF + 1) / (_T_DF + squares / anchor_variances)
        weights = t_weights * snr_weights

        # The variance of each anchor and of each coefficient. A bias takes one degree of freedom.
        typical_square = np.median(squares[is_seen]) + least_variance
        square_sums = (t_weights * squares).sum(axis=0) + _IMAGINARY_SPECTRA * typical_square
        anchor_variances = square_sums / (counts + _IMAGINARY_SPECTRA - 1)
        second_moments = coefficients**2 + np.einsum("saa->sa", covariances)
        prior_variances = second_moments.mean(axis=0) + _LEAST_PRIOR_SHARE * least_variance

    # A residual grows by 1 / (1 - its leverage) when its top is left out of the fit.
    leverages = np.minimum(precisions * fit_variances, _MOST_LEVERAGE)
    misses = (residuals - biases) / (1 - leverages) * np.sqrt(counts / np.maximum(counts - 1, 1))
    return coefficients, covariances, misses
