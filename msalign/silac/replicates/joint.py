"""From all the replicates of a contrast to one `Sample`, which any method can then estimate.

1. Even out the replicates' offsets against each other.
2. Reduce each peptide to one ratio, by the mixed model (`mixed_model.py`).
3. Learn the errors of those ratios from how a protein's peptides agree. Whatever recurs between the
   replicates is in them, so more replicates do not average it away.
4. Find the unchanged majority, and put it at zero.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from msalign.silac.estimate.centring import FEW_PROTEINS, Centre, find_centre
from msalign.silac.estimate.error_model import ErrorModel, fit_errors
from msalign.silac.estimate.estimators import Sample
from msalign.silac.estimate.ratios import Ratios
from msalign.silac.estimate.robust import COARSE_POINTS, protein_likelihoods
from msalign.silac.estimate.spread import Spread
from msalign.silac.replicates.layout import Layout
from msalign.silac.replicates.mixed_model import CulturePrior, fit_mixed_model
from msalign.silac.replicates.peptide_matrix import PeptideMatrix
from msalign.silac.replicates.recurrence import Recurrence, fit_recurrence
from msalign.silac.replicates.whole_proteins import NO_PEPTIDE_ERROR, fit_whole_proteins

_LEVELLING_ROUNDS = 3
_NO_VARIATION = CulturePrior(sd=1e-4, df=20)


@dataclass(frozen=True, eq=False)
class ContrastModel:
    """What was learnt from the proteins. `sample_of` applies it to other rows, such as sites.

    Attributes
    ----------
    replicate_errors, errors
        The error of one measurement, by replicate; and that of a peptide's combined ratio.
    shifts
        By replicate, what is still to be taken off the rows that it was learnt from.
    """

    layout: Layout
    replicate_errors: dict[str, ErrorModel]
    covariates: list[str]
    errors: ErrorModel
    recurrence: Recurrence | None = None
    prior: CulturePrior | None = None
    borrows_prior: bool = False
    centre: Centre = field(default_factory=Centre)
    shifts: pd.Series = field(default_factory=pd.Series)
    notes: list[str] = field(default_factory=list)

    def sample_of(self, rows: pd.DataFrame) -> Sample:
        rows = rows[rows["replicate"].isin(self.layout.names)]
        if self.recurrence is None or rows["ratio"].isna().all():
            ratios = Ratios.of(oriented(rows, self.layout), self.covariates)
            spread = Spread.none(ratios.names)
        else:
            matrix = PeptideMatrix.of(rows, self.replicate_errors, self.covariates)
            tail_df = _tail_df(self.replicate_errors)
            fit = fit_mixed_model(matrix, self.layout, self.recurrence, tail_df, self.prior)
            ratios, spread = Ratios.combined(fit.peptides), fit.spread
        return Sample(oriented(rows, self.layout), ratios, self.errors, spread)


def learn_contrast(
    rows: pd.DataFrame,
    layout: Layout,
    replicate_errors: dict[str, ErrorModel],
    covariates: list[str],
    *,
    center: bool,
    protein_level: bool = False,
    pooled: bool = False,
    prior: CulturePrior | None = None,
) -> tuple[ContrastModel, Sample]:
    """The sample is centred, and the model's `shifts` do the same to `rows`.

    If `pooled`, a peptide's replicates count as repeats within one sample. `prior` is the
    variation between cultures to assume, if the layout cannot show it.
    """
    rows = rows[rows["replicate"].isin(layout.names)]
    errors = {name: replicate_errors[name] for name in layout.names}
    shifts = _levelling(rows, layout) if center else pd.Series(0.0, layout.names)
    rows = shifted(rows, shifts)
    model = ContrastModel(layout, errors, covariates, errors[layout.names[0]], shifts=shifts)
    if prior and prior != _NO_VARIATION and not layout.residual_df:
        model = replace(model, prior=prior, borrows_prior=True)
    if len(layout.pairs) == 1 and not model.borrows_prior:
        sample = model.sample_of(rows)
    elif pooled:
        sample = model.sample_of(rows)
        errors_of_all, notes = fit_errors(sample.ratios)
        model = replace(model, errors=errors_of_all, notes=notes)
        sample = replace(sample, errors=errors_of_all)
    else:
        model, sample = _learn_replicates(model, rows, protein_level)
    if not center or not len(sample.ratios.names):
        return model, sample

    offsets = rows.groupby("replicate")["offset"].first()[layout.names]
    origin = -float(np.linalg.lstsq(layout.of_conditions, offsets)[0][0])
    pairs = protein_likelihoods(sample.ratios, sample.errors, COARSE_POINTS)
    centre = find_centre(sample.spread.added_to(pairs), origin)
    to_centre = pd.Series(centre.offset * layout.design[:, 0], layout.names)
    sample = Sample(
        oriented(shifted(rows, to_centre), layout),
        sample.ratios.less(centre.offset),
        sample.errors,
        sample.spread.plus(centre.error**2),
    )
    centre = replace(centre, offset=centre.offset - origin)
    return replace(model, centre=centre, shifts=shifts + to_centre), sample


def shifted(rows: pd.DataFrame, shifts: pd.Series) -> pd.DataFrame:
    """With more taken off the ratios of these replicates."""
    shift = rows["replicate"].map(shifts).fillna(0).astype(float)
    return rows.assign(ratio=rows["ratio"] - shift, offset=rows["offset"] + shift)


def oriented(rows: pd.DataFrame, layout: Layout) -> pd.DataFrame:
    """The rows that hold both conditions, with the top one as "heavy"."""
    rows = rows[rows["replicate"].isin([pair.name for pair in layout.direct])]
    turned = [pair.name for pair in layout.direct if pair.top.condition != layout.top]
    if not turned:
        return rows
    is_turned = rows["replicate"].isin(turned)
    sign = np.where(is_turned, -1, 1)
    return rows.assign(
        light=rows["light"].mask(is_turned, rows["heavy"]),
        heavy=rows["heavy"].mask(is_turned, rows["light"]),
        ratio=sign * rows["ratio"],
        offset=sign * rows["offset"],
    )


def _learn_replicates(
    model: ContrastModel, rows: pd.DataFrame, protein_level: bool
) -> tuple[ContrastModel, Sample]:
    layout, direct = model.layout, oriented(rows, model.layout)
    matrix = PeptideMatrix.of(rows, model.replicate_errors, model.covariates)
    if protein_level and (whole := fit_whole_proteins(matrix, layout)):
        proteins, spread = whole
        sample = Sample(direct, Ratios.combined(proteins), NO_PEPTIDE_ERROR, spread)
        return replace(model, errors=NO_PEPTIDE_ERROR), sample
    recurrence = fit_recurrence(matrix, layout)
    known_prior = None if layout.residual_df else model.prior or _NO_VARIATION
    fit = fit_mixed_model(matrix, layout, recurrence, _tail_df(model.replicate_errors), known_prior)
    ratios = Ratios.combined(fit.peptides)
    errors, notes = fit_errors(ratios) if len(ratios.names) else (model.errors, [])
    model = replace(model, errors=errors, recurrence=recurrence, prior=fit.prior, notes=notes)
    return model, Sample(direct, ratios, errors, fit.spread)


def _tail_df(replicate_errors: dict[str, ErrorModel]) -> float:
    return next(iter(replicate_errors.values())).df


def _levelling(rows: pd.DataFrame, layout: Layout) -> pd.Series:
    """Each replicate's median residual from its like. The proteins' changes cancel in that."""
    shifts = pd.Series(0.0, layout.names)
    medians = rows.groupby(["protein", "replicate"])["ratio"].median().unstack()
    kinds = pd.DataFrame(layout.of_conditions, layout.names)
    for _, alike in kinds.groupby(list(kinds)):
        repeated = medians[alike.index].dropna(thresh=2)
        is_shared = repeated.count() >= FEW_PROTEINS
        for _ in range(_LEVELLING_ROUNDS):
            levelled = repeated - shifts[alike.index]
            residuals = levelled.sub(levelled.mean(axis=1), axis=0).median()
            shifts[alike.index] += residuals.where(is_shared, 0)
    return shifts
