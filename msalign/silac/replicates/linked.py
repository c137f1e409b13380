"""The proteins of an indirect contrast that no single peptide can give.

Against a standard, such a protein has other peptides in each condition, or lacks its sample's
channel in one. Its ratio to the standard is estimated on either side, and the two are subtracted.
"""

from dataclasses import replace

import pandas as pd

from msalign.silac.estimate.censored import LossCurve
from msalign.silac.estimate.difference import difference
from msalign.silac.estimate.estimators import Estimates, Sample, Settings, estimate
from msalign.silac.replicates.joint import ContrastModel, learn_contrast
from msalign.silac.replicates.layout import Layout


def with_linked_proteins(
    fit: Estimates,
    rows: pd.DataFrame,
    model: ContrastModel,
    settings: Settings,
    protein_level: bool,
) -> Estimates:
    """`rows` are centred. Nothing is added unless one condition links the two."""
    layout = model.layout
    links = {name for pair in layout.pairs for name in pair.conditions} - {
        layout.top,
        layout.bottom,
    }
    if len(links) != 1:
        return fit
    (link,) = links
    sides = [
        Layout([pair for pair in layout.pairs if pair.conditions == {end, link}], end, link)
        for end in (layout.top, layout.bottom)
    ]
    first, second = (set(rows.loc[rows["replicate"].isin(side.names), "protein"]) for side in sides)
    names = pd.Index(sorted(first & second)).difference(fit.table.index)
    if names.empty:
        return fit

    robust = replace(settings, method="robust")

    def against_link(side: Layout) -> Sample:
        errors = model.replicate_errors
        _, sample = settings.run(
            lambda: learn_contrast(
                rows, side, errors, [], center=False, protein_level=protein_level, prior=model.prior
            ),
            "Learning the errors",
        )
        return replace(sample, spread=sample.spread.plus(model.centre.error**2 / 2))

    samples = list(map(against_link, sides))
    losses = [estimate(sample, robust).losses for sample in samples]
    top, bottom = (
        estimate(replace(sample, losses=_losses_by_chance(sample, losses, robust)), robust)
        for sample in samples
    )
    added = difference(top, bottom, pd.Series(names, names))
    lone = top.table["n_one_channel"].add(bottom.table["n_one_channel"], fill_value=0)
    table = added.table.assign(
        model="linked", n_peptides=0, n_ratios=0, n_one_channel=lone[added.table.index].astype(int)
    )
    likelihoods = fit.likelihoods
    if settings.method == "robust" and likelihoods is not None and added.likelihoods is not None:
        likelihoods = likelihoods.followed_by(added.likelihoods)
    return replace(fit, table=pd.concat([fit.table, table]).sort_index(), likelihoods=likelihoods)


def _losses_by_chance(
    sample: Sample, of_both_sides: list[dict[str, LossCurve]], settings: Settings
) -> dict[str, LossCurve] | None:
    """A side's loss curves, if proteins that one condition truly lacks are not taken for chance.

    Its proteins that have pairs understate that chance, and the side with fewer losses limits it.
    """
    paired_rows = sample.rows[sample.rows["protein"].isin(sample.ratios.names)]
    curves = estimate(replace(sample, rows=paired_rows), settings).losses
    if not curves:
        return None
    known = [losses for losses in of_both_sides if losses]
    return {
        channel: replace(
            curve,
            floor=max(curve.floor, min(losses[channel].floor for losses in known)),
            recurrence=max(curve.recurrence, min(losses[channel].recurrence for losses in known)),
        )
        for channel, curve in curves.items()
    }
