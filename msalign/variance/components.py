"""Split each feature's variance by source."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from msalign._arrays import Floats
from msalign._checks import check_choice
from msalign.data import FeatureTable, SampleSheet
from msalign.data.feature_table import Normalization, with_annotation
from msalign.data.result import Analysis
from msalign.errors import InputError
from msalign.execution.calls import current_call, declared
from msalign.execution.threads import Progress
from msalign.fdr.qvalues import q_values
from msalign.io.feature_tables import read_feature_table
from msalign.io.files import PathLike, file_of
from msalign.io.samples import SheetSource, read_samples, without_samples
from msalign.io.tools.headers import fold
from msalign.options.variance import PLAN, VARIANCE
from msalign.variance.design import Design, build_design
from msalign.variance.levels import LARGEST_LOG, unequal_levels
from msalign.variance.planning import Plan, plan_from_pilot, unrepeated_terms
from msalign.variance.reml import STATUSES, RemlFits, fit_features

Transform = Literal["log2", "log1p", "none"]

_DEFAULT = VARIANCE.defaults

_LAST_FITTED_STATUS = 1  # In `STATUSES`, those that follow have no estimates.

# What tells logs from intensities.
_LEAST_MEDIAN_OF_LOGS = 0.25  # Of the largest value. Intensities are far more skewed.
_USUAL_TOP_OF_LOGS = 5, 40
_MOST_NEGATIVE_SHARE = 0.05  # Of intensities, after a baseline was taken off.


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class VarianceComponents(Analysis):
    """A mixed model fitted to every feature.

    The tables with a column `feature` end in what the feature table says of it, such as gene,
    description, mz and rt.

    Attributes
    ----------
    model
        The formula that was fitted.
    components
        feature, term, variance, se, share. Each feature's last term is "residual".
    effects
        feature, term, estimate, se, df, p_value, q_value: a row for each fixed coefficient.
    tests
        feature, term, f, df1, df2, p_value, q_value: a row for each fixed term as a whole.
    fits
        feature, status, n (values used), reml_criterion, mean.
    design
        term, kind, df.
    notes
        What to know about how the input was read, and how far the design reaches.
    plan
        The study plan, if one was asked for. See `with_plan`.
    measured, origin
        What was taken from the data, and the options and files that the result came from.

    References
    ----------
    Crawford (2006), chapters 3 and 4. See docs/variance.md.

    Examples
    --------
    >>> import pandas as pd
    >>> from msalign import simulate, variance_components
    >>> sheet = simulate.day_vial_trial()
    >>> logs = simulate.random_effects(sheet, {"day": 0.3, "residual": 0.1}, 20)
    >>> table = pd.DataFrame(2**logs, columns=sheet["sample"])
    >>> result = variance_components(table, sheet, "~ (1|day)")
    >>> result.with_plan(biological_cv=0.3).plan.sizes["replicates"].tolist()
    [1, 2, 3]
    """

    model: str
    components: pd.DataFrame
    effects: pd.DataFrame
    tests: pd.DataFrame
    fits: pd.DataFrame
    design: pd.DataFrame
    notes: tuple[str, ...]
    plan: Plan | None = None
    _unrepeated_terms: tuple[str, ...] = ()

    _COMMAND = _REPORT = "variance"
    _PLOT = "variance_shares"

    def __repr__(self) -> str:
        return f"<VarianceComponents of {len(self.fits):,} features: {self.model}>"

    @property
    def summary(self) -> pd.DataFrame:
        """A row for each source: its mean variance over the features, and that mean's share."""
        fitted = self.components.dropna(subset="variance")
        by_term = fitted.assign(zero=fitted["variance"] == 0).groupby("term", sort=False)
        frame = by_term.agg(
            variance=("variance", "mean"),
            median_share=("share", "median"),
            at_zero=("zero", "mean"),
        ).reset_index()
        frame.insert(2, "share", frame["variance"] / frame["variance"].sum())
        return frame.merge(self.design[self.design["kind"] == "random"][["term", "df"]])

    def with_plan(self, **options: Any) -> VarianceComponents:
        """Plan a study from these variances.

        Parameters
        ----------
        **options
            Those of `plan_study`.

        Returns
        -------
        A copy of this result, with the `plan`.
        """
        for name in options:
            check_choice(name, [option.name for option in PLAN], "A plan option")
        transform = self.origin.options["transform"]
        if transform == "none" and self.fits["mean"].max() > LARGEST_LOG:
            raise InputError("Planning works on log2 intensities. Use the transform log2.")
        scale = np.log(2) ** -2 if transform == "log1p" else 1
        components = self.components.eval(f"variance = variance * {scale}")
        plan = plan_from_pilot(components, self._unrepeated_terms, options)
        origin = replace(self.origin, options={**self.origin.options, "plan": options})
        return replace(self, plan=plan, origin=origin)

    def to_frame(self) -> pd.DataFrame:
        """The same as `components`."""
        return self.components.copy()

    def tables(self) -> dict[str, pd.DataFrame]:
        tables = {
            name: getattr(self, name)
            for name in ("components", "summary", "effects", "tests", "fits")
        }
        return tables | ({"plan": self.plan.sizes, "power": self.plan.curve} if self.plan else {})


@declared(VARIANCE)
def variance_components(
    features: PathLike | pd.DataFrame | FeatureTable | Analysis,
    samples: SheetSource,
    model: str,
    *,
    transform: Transform = _DEFAULT.transform,
    normalize: Normalization = _DEFAULT.normalize,
    columns: str | None = None,
    keep_flagged: bool = _DEFAULT.keep_flagged,
    adjust_se: bool = _DEFAULT.adjust_se,
    plan: Mapping[str, Any] | None = None,
    leave_out: str | Iterable[str] = (),
    encoding: str | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> VarianceComponents:
    """Split each feature's variance by source, with one linear mixed model fitted by REML.

    Returns
    -------
    `VarianceComponents`, whose `to_frame()` has feature, term, variance, se and share. Its
    `summary` has each source over all features, and its `tests` the fixed effects.

    References
    ----------
    Crawford (2006), chapters 3 and 4. docs/variance.md compares the results with lme4's.

    Examples
    --------
    >>> import pandas as pd
    >>> from msalign import simulate, variance_components
    >>> sheet = simulate.day_vial_trial()
    >>> logs = simulate.random_effects(sheet, {"day": 0.3, "residual": 0.1}, 200)
    >>> table = pd.DataFrame(logs, columns=sheet["sample"])
    >>> result = variance_components(table, sheet, "~ (1|day)", transform="none")
    >>> result.summary["variance"].round(1).tolist()
    [0.3, 0.1]
    """
    sheet = without_samples(read_samples(samples), leave_out)
    table, notes = load_table(features, sheet, columns, keep_flagged=keep_flagged)
    if "flag" not in table.info:
        current_call().note_unused("keep_flagged", "here, since the table has no marked rows")
    design = build_design(model, with_table_factors(sheet, table.factors))
    normalized = _normalized(table, normalize, transform, notes)
    values = transformed(normalized, transform, notes)
    if normalize == "none":
        notes += unequal_levels(values, sheet.names, transform, remedy="pqn")
    fits = fit_features(values, design, adjust=adjust_se, threads=threads, progress=progress)
    if not (fits.status <= _LAST_FITTED_STATUS).any():
        commonest = STATUSES[np.bincount(fits.status).argmax()]
        raise InputError(
            f"No feature could be fitted (mostly: {commonest}). "
            "Check the table's values, or use a simpler model."
        )
    frames = _frames(table.info["feature"].to_numpy(), values, design, fits)
    annotated: dict[str, Any] = {
        name: with_annotation(frame, table.info) for name, frame in frames.items()
    }
    result = VarianceComponents(
        model=model,
        **annotated,
        design=design.to_frame(),
        _unrepeated_terms=unrepeated_terms(design),
        notes=(*design.notes, *notes),
        origin=current_call().origin([file_of(features)]),
    )
    return result if plan is None else result.with_plan(**plan)


def load_table(
    features: object, sheet: SampleSheet, columns: str | None, *, keep_flagged: bool = False
) -> tuple[FeatureTable, list[str]]:
    """The sheet's samples from any source of features, and notes on how they were read."""
    source: Any = features
    if isinstance(features, Analysis):
        source = getattr(features, "table", features)
    table = read_feature_table(source, sheet, columns=columns, keep_flagged=keep_flagged)
    return table, list(table.notes)


def with_table_factors(sheet: SampleSheet, factors: pd.DataFrame | None) -> SampleSheet:
    """The sheet, with those of a table's factors that it has no column for."""
    if factors is None:
        return sheet
    own = set(map(fold, sheet.factors.columns))
    lacking = [name for name in factors.columns if fold(name) not in own]
    added = factors[lacking].set_axis(sheet.factors.index)
    return replace(sheet, factors=pd.concat([sheet.factors, added], axis=1))


def _normalized(
    table: FeatureTable, method: Normalization, transform: str, notes: list[str]
) -> Floats:
    may_be_logs = method != "none" and transform == "none"
    if may_be_logs and np.isfinite(table.values).any():
        known = table.values[np.isfinite(table.values)]
        largest = np.abs(known).max()
        is_compact = np.median(known) > _LEAST_MEDIAN_OF_LOGS * largest
        if largest < LARGEST_LOG and (known.min() < 0 or is_compact):
            notes.append("The values seem to be logs, so each sample's level was subtracted.")
            return table.values - np.log2(replace(table, values=2**table.values).scales(method))
        if known.min() < 0:
            raise InputError(
                "Only intensities or their logs can be normalised, and this table has both "
                "negative and large values."
            )
        notes.append("The values seem not to be logs, so each sample was divided by its level.")
    return table.normalized(method).values


def transformed(values: Floats, transform: str, notes: list[str]) -> Floats:
    seen = np.isfinite(values)
    if transform == "none":
        return np.where(seen, values, np.nan)
    if (values < 0).sum() > _MOST_NEGATIVE_SHARE * seen.sum():
        raise InputError(
            "Many values are negative, so they seem to be logs already. Use the transform none."
        )
    low, high = _USUAL_TOP_OF_LOGS
    if low < values[seen].max(initial=0) < high:
        notes.append(
            f"All values are under {high}. If they are logs already, use the transform none."
        )
    usable = seen & (values > 0 if transform == "log2" else values >= 0)
    if lost := int((seen & ~usable).sum()):
        notes.append(f"{lost:,} zero or negative values were taken as missing.")
    values = np.where(usable, values, np.nan)
    return np.log2(values) if transform == "log2" else np.log1p(values)


def _frames(names: Any, values: Floats, design: Design, fits: RemlFits) -> dict[str, Any]:
    def long(terms: list[str], **columns: Any) -> pd.DataFrame:
        index = {
            "feature": np.repeat(names, len(terms)),
            "term": np.tile(np.array(terms, object), len(names)),
        }
        return pd.DataFrame(index | {key: np.ravel(value) for key, value in columns.items()})

    def q_by_term(p: Floats) -> Floats:
        # Storey's estimate of the null share collapses when the samples' levels move all features.
        return np.array([q_values(column, method="bh") for column in p.T]).T

    f, df2, p = np.moveaxis(fits.tests, 2, 0)
    df1 = np.tile([len(columns) for columns in design.fixed_terms.values()], len(names))
    lost = (fits.status == 0) & np.isnan(fits.estimates).all(axis=1)
    status = np.where(lost, "effects lost to gaps", STATUSES[fits.status])
    summary = {"status": status, "n": fits.observed, "reml_criterion": fits.deviance}
    return {
        "components": long(
            design.terms,
            variance=fits.variances,
            se=fits.variance_se,
            share=fits.variances / fits.variances.sum(axis=1, keepdims=True),
        ),
        "effects": long(
            design.coefficients,
            estimate=fits.estimates,
            se=fits.errors,
            df=fits.degrees,
            p_value=fits.p_values,
            q_value=q_by_term(fits.p_values),
        ),
        "tests": long(
            list(design.fixed_terms), f=f, df1=df1, df2=df2, p_value=p, q_value=q_by_term(p)
        ),
        "fits": pd.DataFrame(
            {"feature": names, **summary, "mean": pd.DataFrame(values).mean(axis=1)}
        ),
    }
