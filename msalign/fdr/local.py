"""Local false discovery rates from a two-groups model (Wijayawardana 2011, 3.2.4 and 4.22).

A share p0 of the tests is null, with density f0, and all tests together have density f. A value's
local FDR is p0 f0 / f. For z values:

1. Find the central region, where nearly all values are null.
2. Fit f0 to the values in that region, and f to all values. Of several models, the lowest BIC wins.
3. p0 is the share of the values in the region, over the share of f0 there.

For p-values f0 is uniform, and f is fitted as a mixture of that and a Beta density.
"""

from __future__ import annotations

import warnings
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from msalign._arrays import Bools, Floats, frozen
from msalign._checks import check_choice
from msalign.data.result import Result
from msalign.errors import InputError
from msalign.fdr.densities import Density, fit_density, median_and_robust_sd
from msalign.fdr.fit_tests import checked_scores, goodness_of_fit
from msalign.fdr.qvalues import checked_p_values

NULLS = ("normal", "normal-mixture", "skew-normal", "skew-normal-mixture", "logistic")
DENSITIES = (
    "normal", "normal-mixture", "t", "t-mixture", "skew-t", "skew-t-mixture", "hyperbolic",
)  # fmt: skip

# The null region reaches max(1, factor * n ** power) SDs to each side (equation 3.13).
_REGION_FACTOR, _REGION_POWER = 4.3, -0.112966

# f0 / f is tabulated at these distances from the null's centre, in its SDs, and interpolated.
_RATIO_GRID = np.sinh(np.linspace(-5, 5, 4001))
_NEAR_CENTRE = slice(1700, 2301)  # The grid's points within 0.82 SDs, where the peak is sought.
_LEAST_LOG_RATIO = -700  # Its exponential is still above zero.

# A fitted null beyond these is suspect. Correlated tests seldom move one so far.
_MOST_NULL_SHIFT, _MOST_NULL_SPREAD, _LEAST_NULL_SHARE = 1.0, 2.0, 0.5

_MOST_CURVATURE_CUTOFF = 0.5
_CURVATURE_STEPS = 8  # The bend is measured over an eighth of the rates up to that limit.

# The uniform + Beta model is fitted as (p0, log a, log b). A Beta near the uniform could take any
# share of the p-values, so a weak prior of a few imaginary null tests settles p0.
_BETA_BOUNDS = [(1e-3, 1), (-6, 0), (0, 9)]
_BETA_STARTS = [(0.9, -1.5, 1.5), (0.5, -0.7, 0.7)]
_PRIOR_NULLS = 5


@dataclass(frozen=True)
class BetaUniform:
    """p-values as a share p0 of uniform ones, and the rest Beta(a, b) with a ≤ 1 ≤ b."""

    p0: float
    a: float
    b: float

    def pdf(self, p: ArrayLike) -> Floats:
        p = np.clip(p, 1e-300, 1 - 1e-12)
        log_beta = (self.a - 1) * np.log(p) + (self.b - 1) * np.log1p(-p)
        return self.p0 + (1 - self.p0) * np.exp(log_beta - special.betaln(self.a, self.b))

    def cdf(self, p: ArrayLike) -> Floats:
        return self.p0 * np.asarray(p) + (1 - self.p0) * special.betainc(self.a, self.b, p)


@dataclass(frozen=True, eq=False, repr=False)
class LocalFdr(Result):
    """A fitted two-groups model. Call it on new values to get their local FDR.

    `local_fdr` makes it.

    Attributes
    ----------
    values
        The z or p-values that were given.
    lfdr
        Each value's probability of being null.
    q_value
        The mean of `lfdr` over all values that are at least as clearly not null: the false
        discovery rate of a list that ends with this one.
    p0
        The share of the tests that are null.
    full
        The density of all values, with `pdf` and `cdf`. For p-values, a `BetaUniform`.
    null, region
        The density of the null z values, and the range that it was fitted on. None for p-values.
    fits
        A row for each model tried: role ("null" or "full"), model, chosen, log_likelihood and bic
        (for z values), and the tests of fit: chi2, chi2_df, chi2_p, anderson, anderson_p.

    References
    ----------
    Wijayawardana (2011), section 3.2.4, after Efron (2008), Statistical Science 23:1.

    Examples
    --------
    >>> import numpy as np
    >>> from msalign import local_fdr
    >>> rng = np.random.default_rng(0)
    >>> fit = local_fdr(np.append(rng.random(900), rng.beta(0.2, 50, 100)))
    >>> round(fit.p0, 1)
    0.9
    >>> fit([1e-6, 0.5]).round(1).tolist()
    [0.0, 1.0]
    """

    values: Floats
    p0: float
    full: Density | BetaUniform
    fits: pd.DataFrame
    null: Density | None = None
    region: tuple[float, float] | None = None
    lfdr: Floats = field(init=False)
    q_value: Floats = field(init=False)

    _PLOT = "fitted_densities"

    def __post_init__(self) -> None:
        object.__setattr__(self, "lfdr", self(self.values))
        object.__setattr__(self, "q_value", tail_rates(self.lfdr))

    def __repr__(self) -> str:
        called = f"{self.calls().sum():,} of {len(self.values):,} at lfdr ≤ 0.2"
        return f"<LocalFdr: p0 {self.p0:.3f}, {called}>"

    @property
    def centre(self) -> float:
        """The median of the null z values; NaN for p-values."""
        if self.null is None:
            return np.nan
        return float(self.null.quantile(0.5))

    @property
    def spread(self) -> float:
        """Half the null's central 68 %, which for a normal is its SD; NaN for p-values."""
        if self.null is None:
            return np.nan
        low, high = self.null.quantile(special.ndtr([-1, 1]))
        return float((high - low) / 2)

    @property
    def warnings(self) -> tuple[str, ...]:
        """A sentence, if the null seems to have been fitted to values that are not null."""
        if self.null is None or (self.centre, self.null.name) == (0, "normal"):  # Theoretical.
            return ()
        if abs(self.centre) > min(_MOST_NULL_SHIFT, self.spread):
            sign = f"it lies at z = {self.centre:.2g}, far from zero"
        elif self.spread > _MOST_NULL_SPREAD:
            sign = f"it is {self.spread:.2g} times as wide as a null should be"
        elif self.p0 < _LEAST_NULL_SHARE:
            sign = f"it holds only {100 * self.p0:.0f} % of the values"
        else:
            return ()
        return (
            "The empirical null assumes an unchanged majority, and there seems to be none: "
            f"{sign}. If most values truly differ, as in a pull-down, it describes those, and the "
            "wrong ones are called. Use the theoretical null then.",
        )

    def __call__(self, values: ArrayLike) -> Floats:
        """Apply the fitted model to other values.

        Parameters
        ----------
        values
            z or p-values, whichever the model was fitted to.

        Returns
        -------
        array
            Each value's local FDR, from 0 to 1.
        """
        values = np.asarray(values, np.float64)
        if self.null is None or isinstance(self.full, BetaUniform):
            return np.minimum(self.p0 / self.full.pdf(values), 1)
        grid = self.centre + self.spread * _RATIO_GRID
        with np.errstate(all="ignore"):
            log_ratio = np.nan_to_num(self.null.logpdf(grid) - self.full.logpdf(grid), nan=-np.inf)
        # Where a fitted tail is lighter than the null's, the rate must not climb again.
        peak = _NEAR_CENTRE.start + int(np.argmax(log_ratio[_NEAR_CENTRE]))
        log_ratio[peak:] = np.minimum.accumulate(log_ratio[peak:])
        log_ratio[peak::-1] = np.minimum.accumulate(log_ratio[peak::-1])
        log_ratio = np.maximum(log_ratio, _LEAST_LOG_RATIO)
        return np.minimum(self.p0 * np.exp(np.interp(values, grid, log_ratio)), 1)

    def calls(self, cutoff: float | Literal["curvature"] = 0.2) -> Bools:
        """Which values are called not null.

        Parameters
        ----------
        cutoff
            The highest local FDR of a call, or "curvature" for `curvature_cutoff()`.

        Returns
        -------
        array
            True or False for each of `values`; False for NaN.
        """
        if cutoff == "curvature":
            cutoff = self.curvature_cutoff()
        return self.lfdr <= cutoff

    def curvature_cutoff(self) -> float:
        """The local FDR, at most 0.5, at which the sorted rates bend upwards most sharply.

        It is 0 if too few rates are that low.
        """
        ordered = np.sort(self.lfdr[~np.isnan(self.lfdr)])
        n_low = int((ordered <= _MOST_CURVATURE_CUTOFF).sum())
        step = max(n_low // _CURVATURE_STEPS, 1)
        ranks = np.arange(step, min(n_low, len(ordered) - step))
        if not len(ranks):
            return 0.0
        curvature = ordered[ranks + step] - 2 * ordered[ranks] + ordered[ranks - step]
        return float(ordered[ranks[np.argmax(curvature)]])

    def to_frame(self) -> pd.DataFrame:
        """A row for each test, with the columns value, lfdr and q_value."""
        return pd.DataFrame({"value": self.values, "lfdr": self.lfdr, "q_value": self.q_value})


def local_fdr(
    values: ArrayLike,
    *,
    kind: Literal["z", "p"] | None = None,
    null: str = "normal",
    density: str = "auto",
) -> LocalFdr:
    """Each test's probability of being null, given its z or p-value. NaN stays NaN.

    Most tests must be null, since the null is fitted to the central values. Where that seems
    untrue, it warns.

    Parameters
    ----------
    values
        A z value or a p-value for each test. It takes 50 or more z values.
    kind
        "z" or "p". By default, values that all lie from 0 to 1 are p-values. They get the
        uniform + Beta model, and another `null` or `density` is refused for them.
    null
        The shape of the null z values: "normal", "skew-normal", either with "-mixture" for two
        components, "logistic" (generalised), "theoretical" for N(0, 1) without a fit, or "auto"
        for the lowest BIC.
    density
        The shape of all z values: "normal", "t", "skew-t", each also with "-mixture",
        "hyperbolic" (generalised), or "auto" for the lowest BIC. Naming one is much quicker.

    Returns
    -------
    LocalFdr
        `lfdr` and `q_value` for each value, the share of nulls `p0`, and the fitted densities.

    References
    ----------
    Wijayawardana (2011), sections 3.2.4 to 3.2.6 for z values, and equations 4.22 and 4.25 for
    p-values. docs/fdr.md says where msalign differs.

    Examples
    --------
    The last 50 of these 500 tests are real changes.

    >>> import numpy as np
    >>> from msalign import local_fdr
    >>> z = np.random.default_rng(0).normal(size=500) + np.repeat([0, 7], [450, 50])
    >>> fit = local_fdr(z, density="normal-mixture")
    >>> round(fit.p0, 1), int(fit.calls()[450:].sum())
    (0.9, 49)
    """
    fit = fit_two_groups(values, kind, null, density)
    for warning in fit.warnings:
        warnings.warn(warning, stacklevel=2)
    return fit


def fit_two_groups(values: ArrayLike, kind: str | None, null: str, density: str) -> LocalFdr:
    """`local_fdr`, for a caller that reports the fit's warnings itself."""
    check_choice(null, (*NULLS, "theoretical", "auto"), "null")
    check_choice(density, (*DENSITIES, "auto"), "density")
    given = frozen(values, "f8", "values")
    finite = given[np.isfinite(given)]
    if not kind:
        kind = "p" if ((finite >= 0) & (finite <= 1)).all() else "z"
    check_choice(kind, ("z", "p"), "kind")
    if kind == "p":
        if null not in ("normal", "theoretical") or density != "auto":
            raise InputError(
                "null and density have no effect on p-values, whose null is uniform. Leave them "
                "out, or give z values."
            )
        return _from_p_values(given, checked_p_values(finite))
    return _from_z_values(given, checked_scores(finite), null, density)


def _from_p_values(given: Floats, p: Floats) -> LocalFdr:
    model = _fit_beta_uniform(p)
    row = {"role": "full", "model": "beta-uniform", "chosen": True}
    row |= goodness_of_fit(model.cdf(p), n_parameters=3)
    return LocalFdr(given, model.p0, model, pd.DataFrame([row]))


def _from_z_values(given: Floats, z: Floats, null: str, density: str) -> LocalFdr:
    region = _null_region(z)
    central = z[(z >= region[0]) & (z <= region[1])]

    if null == "theoretical":
        null_fits = [Density("normal", np.ones(1), np.array([[0.0, 1.0]]))]
    else:
        null_names = NULLS if null == "auto" else [null]
        null_fits = [fit_density(z, name, region) for name in null_names]
    full_names = DENSITIES if density == "auto" else [density]
    full_fits = [fit_density(z, name) for name in full_names]
    best_null = min(null_fits, key=lambda fit: fit.bic)
    best_full = min(full_fits, key=lambda fit: fit.bic)

    rows = []
    for fit in null_fits:
        low, high = fit.cdf(region)
        shares = (fit.cdf(central) - low) / max(high - low, 1e-300)
        rows.append(_describe_fit(fit, "null", shares, chosen=fit is best_null))
    for fit in full_fits:
        rows.append(_describe_fit(fit, "full", fit.cdf(z), chosen=fit is best_full))

    p0 = min(len(central) / len(z) / max(best_null.mass(*region), 1e-300), 1.0)
    return LocalFdr(given, p0, best_full, pd.DataFrame(rows), best_null, region)


def _describe_fit(fit: Density, role: str, shares: Floats, *, chosen: bool) -> dict[str, object]:
    """A row of `LocalFdr.fits`."""
    return {
        "role": role,
        "model": fit.name,
        "chosen": chosen,
        "log_likelihood": fit.log_likelihood,
        "bic": fit.bic,
        **goodness_of_fit(shares, fit.n_parameters),
    }


def tail_rates(lfdr: Floats) -> Floats:
    """For each test, the mean local FDR of all tests whose local FDR is no larger."""
    ordered = np.sort(lfdr[~np.isnan(lfdr)])
    means = np.append(np.nan, np.cumsum(ordered) / np.arange(1, len(ordered) + 1))
    return np.where(np.isnan(lfdr), np.nan, means[np.searchsorted(ordered, lfdr, side="right")])


def _null_region(z: Floats) -> tuple[float, float]:
    """Around the median at first, and then around the normal that was fitted there."""
    ends_in_sds = max(1.0, _REGION_FACTOR * len(z) ** _REGION_POWER) * np.array([-1, 1])
    centre, sd = median_and_robust_sd(z)
    centre, sd = fit_density(z, "normal", tuple(centre + ends_in_sds * sd)).parameters[0]
    low, high = centre + ends_in_sds * sd
    return float(low), float(high)


def _fit_beta_uniform(p: Floats) -> BetaUniform:
    from scipy.optimize import minimize

    if not len(p):
        raise InputError("There are no p-values.")

    def loss(x: Floats) -> float:
        model = BetaUniform(x[0], np.exp(x[1]), np.exp(x[2]))
        return -float(np.log(model.pdf(p)).sum() + _PRIOR_NULLS * np.log(model.p0)) / len(p)

    fits = [minimize(loss, start, bounds=_BETA_BOUNDS) for start in _BETA_STARTS]
    p0, log_a, log_b = min(fits, key=lambda fit: fit.fun).x
    return BetaUniform(float(p0), float(np.exp(log_a)), float(np.exp(log_b)))
