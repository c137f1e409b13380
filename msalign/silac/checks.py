"""What a fitted contrast says about the assumptions behind it, as notes and warnings."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import ndtri

from msalign._checks import listing
from msalign.fdr.middle import middle_width, widest_by_chance
from msalign.fdr.qvalues import CALL_FDR
from msalign.silac.estimate.censored import BOUND_SIDES, LossCurve
from msalign.silac.estimate.centring import FEW_PROTEINS, LEAST_MAJORITY
from msalign.silac.replicates.joint import ContrastModel
from msalign.silac.replicates.layout import Layout
from msalign.silac.replicates.mistakes import separate_groups

_LARGE_OFFSET = 1.0  # In log2. Uneven mixing seldom moves the majority further.
_MOST_LEFT_BEHIND = 0.15
_LEAST_FOR_WIDTH = 30
_NOTABLE_WIDTH = 1.3  # A third of the proteins, mildly changed, can widen the middle so much.
_NOTABLE_LOSS = 0.15
_NOTABLE_RECURRENCE = 0.1
_TURN_OFF = "turn centring off (--no-center), and mix the samples by another measure."

MEASUREMENT_ONLY = (
    "Without independent replicates, a call means only that the ratio differs in these very cells. "
    "It allows for measurement error, and not for biological variation."
)


def offset_warnings(replicates: pd.DataFrame, layouts: list[Layout]) -> Iterator[str]:
    """A standard may be spiked in at any amount, so only direct ratios are judged."""
    direct = {pair.name for layout in layouts for pair in layout.direct}
    judged = replicates[replicates["replicate"].isin(direct)].set_index("replicate")
    furthest = judged["offset"].where(
        judged["offset"].abs() > judged["median"].abs(), judged["median"]
    )
    large = furthest[furthest.abs() >= _LARGE_OFFSET]
    if len(large):
        places = ", ".join(f"{ratio:+.2f} in {name}" for name, ratio in large.items())
        yield (
            f"The typical log2 ratio is {places}, a factor of up to {2 ** large.abs().max():.1f}. "
            "That is more than uneven mixing usually explains. If most proteins are truly "
            "enriched, as in a pull-down, there is no unchanged majority, and centring erases "
            "that: turn it off (--no-center)."
        )


def loss_warnings(table: pd.DataFrame, losses: dict[str, LossCurve]) -> Iterator[str]:
    """Proteins that one channel truly lacks, if they are many, pass for losses by chance."""
    floor = max((curve.floor for curve in losses.values()), default=0)
    is_uncalled_bound = table["status"].isin(list(BOUND_SIDES)) & (table["q_value"] > CALL_FDR)
    if floor > _NOTABLE_LOSS and is_uncalled_bound.mean() > _NOTABLE_LOSS / 2:
        yield (
            f"{100 * floor:.0f} % of even the strong signals lack their partner. That was taken as "
            f"chance, so {is_uncalled_bound.sum():,} proteins that have one channel only are not "
            "called. If many are truly absent from one sample, go by the column status."
        )


def centre_warnings(model: ContrastModel, n_proteins: int) -> Iterator[str]:
    centre = model.centre
    if n_proteins < FEW_PROTEINS:
        yield (
            f"Centring on fewer than {FEW_PROTEINS} proteins also removes their true change. "
            "Turn it off unless most of them are unchanged."
        )
    elif centre.majority < LEAST_MAJORITY:
        yield (
            f"There is no unchanged majority to centre on: only {100 * centre.majority:.0f} % of "
            "the proteins lie within about 1.5-fold of the commonest ratio. Zero now means the "
            f"median protein, and not “unchanged”. In a pull-down, {_TURN_OFF}"
        )
    elif not model.layout.direct and abs(centre.offset) >= _LARGE_OFFSET:
        yield (
            f"Centring took a {2 ** abs(centre.offset):.1f}-fold difference between the conditions "
            "off all proteins. That is more than uneven mixing usually explains. If it is real, "
            f"there is no unchanged majority: {_TURN_OFF}"
        )
    elif centre.left_behind > _MOST_LEFT_BEHIND:
        yield (
            f"The majority that was centred on lies {2 ** abs(centre.offset):.1f}-fold from 1:1, "
            f"where another {100 * centre.left_behind:.0f} % of the proteins lie. If those are the "
            f"unchanged ones, there is no unchanged majority: {_TURN_OFF}"
        )


def scatter_warnings(table: pd.DataFrame, has_replicates: bool) -> Iterator[str]:
    """Whether the bulk of the proteins scatters more than their errors allow."""
    p_values = table.loc[table["status"] == "ok", "p_value"].to_numpy(float)
    if len(p_values) < _LEAST_FOR_WIDTH:
        return
    width = middle_width(ndtri(p_values / 2))
    if width <= max(widest_by_chance(len(p_values)), _NOTABLE_WIDTH):
        return
    how_much = f"{width:.1f} times as much as" if np.isfinite(width) else "far more than"
    if has_replicates:
        yield (
            f"The bulk of the proteins scatters {how_much} the replicates explain. Either most "
            "differ a little, or the replicates share an error of each protein, as repeats of one "
            "mix or one labelling do. Then small changes are called too readily."
        )
    else:
        yield (
            f"The bulk of the proteins scatters {how_much} measurement error explains. That may be "
            "biological variation, which one sample cannot tell from a real effect, so many calls "
            "may not repeat. Measure replicates."
        )


def replicate_notes(model: ContrastModel) -> Iterator[str]:
    recurrence, prior = model.recurrence, model.prior
    if recurrence is None or prior is None:
        return
    if model.borrows_prior:
        yield (
            "It has no replicates of its own, so its proteins were taken to vary as much as those "
            f"of another contrast, with an SD of {prior.sd:.2g} in log2."
        )
    elif recurrence.is_measured:
        yield (
            f"{100 * recurrence.share:.0f} % of the variance of a peptide's error recurs in "
            "replicates with the same labels, so more of those do not average it away."
        )
    else:
        yield (
            "Too few proteins have the same peptides in several replicates to show how much of "
            f"their error recurs. {100 * recurrence.share:.0f} % was assumed."
        )
    if model.layout.residual_df:
        yield f"A typical protein varies between replicates with an SD of {prior.sd:.2g} in log2."


def independence_warnings(model: ContrastModel) -> Iterator[str]:
    """For the sampler, which takes the replicates' errors as independent."""
    recurrence = model.recurrence
    if recurrence and recurrence.is_measured and recurrence.share > _NOTABLE_RECURRENCE:
        yield (
            "The replicates were taken as independent, but their peptides' errors recur. So the "
            "intervals are too narrow, and too many proteins are called. The default of the "
            "option combine allows for that."
        )


def group_warnings(rows: pd.DataFrame, layout: Layout) -> Iterator[str]:
    """For replicates that were given without a design."""
    groups, n_differing = separate_groups(rows)
    if not groups:
        return
    named = "; ".join(map(listing, groups))
    labels = {pair.name: pair.labels for pair in layout.pairs}
    kinds = [{labels[name] for name in group} for group in groups]
    follow_labels = sum(map(len, kinds)) == len(groups) == len(set.union(*kinds))
    cause = "If they are different conditions"
    if follow_labels:
        cause = (
            "They follow the labels, which may be all there is to it. But if they are conditions"
        )
    yield (
        f"The replicates fall into groups ({named}), between which {n_differing:,} proteins "
        f"clearly differ. They were averaged. {cause}, say so in a sample sheet (--samples) or a "
        "column 'condition', and they will be compared."
    )
