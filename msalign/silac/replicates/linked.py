"""The proteins of an indirect contrast that no single peptide can give.

Against a standard, such a protein has other peptides in each condition, or lacks its sample's
channel in one. Its ratio to the standard is estimated on either side, and the two are subtracted.
"""

from dataclasses import replace

import pandas as pd

from msalign.silac.estimate.difference import difference
from msalign.silac.estimate.estimators import Estimates, Settings, estimate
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

    def against_link(side: Layout) -> Estimates:
        errors = model.replicate_errors
        _, sample = settings.run(
            lambda: learn_contrast(
                rows, side, errors, [], center=False, protein_level=protein_level
            ),
            "Learning the errors",
        )
        spread = sample.spread.plus(model.centre.error**2 / 2)
        return estimate(replace(sample, spread=spread), replace(settings, method="robust"))

    top, bottom = map(against_link, sides)
    added = difference(top, bottom, pd.Series(names, names))
    lone = top.table["n_one_channel"].add(bottom.table["n_one_channel"], fill_value=0)
    table = added.table.assign(
        model="linked", n_peptides=0, n_ratios=0, n_one_channel=lone[added.table.index].astype(int)
    )
    likelihoods = fit.likelihoods
    if settings.method == "robust" and likelihoods is not None and added.likelihoods is not None:
        likelihoods = likelihoods.followed_by(added.likelihoods)
    return replace(fit, table=pd.concat([fit.table, table]).sort_index(), likelihoods=likelihoods)
