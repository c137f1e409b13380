"""Which peptides carry a modification that the cell made, and which of them show the same site."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from msalign.execution.threads import checkpoint
from msalign.peptides.peptidoform import Modification, Peptidoform, UnknownSequence

Parser = Callable[[str, str], Peptidoform | UnknownSequence]
"""Takes a sequence and the cell of modifications beside it."""

# What the preparation of a sample does to all channels alike.
_ARTEFACTS = {
    "Carbamidomethyl", "Carboxymethyl", "Propionamide", "Methylthio", "NIPCAM", "Nethylmaleimide",
    "Pyridylethyl", "Pyro-carbamidomethyl", "Dioxidation", "Trioxidation", "Deamidated",
    "Glu->pyro-Glu", "Gln->pyro-Glu", "Ammonia-loss", "Dehydrated", "Carbamyl", "Met-loss",
    "Met-loss+Acetyl", "Trp->Kynurenin",
}  # fmt: skip
_ARTEFACT_FAMILIES = ("Cation:", "TMT", "iTRAQ", "mTRAQ")
_HYDROXYLATED = "PK"  # On these residues, an oxygen is the cell's work.
_MAY_BE_MODIFIED = r"[\[(]|p[STY]"
_AROUND_TAGS = re.compile(r"([A-Z]*)(\[.*\]\??)([A-Z]*)")
_LEAST_OVERLAP = 4  # Residues. Fewer may agree by chance.
_RUN_OF_RESIDUES = r"[A-Z]+([A-Z])"


def modified_names(sequences: pd.Series, modifications: pd.Series, parse: Parser) -> pd.Series:
    """For each distinct form, such as "AAS[Phospho]PK". Empty if it has artefacts at most.

    Forms that differ only in their unmarked residues are alike in that, so few need parsing.
    """
    names = pd.Series("", sequences.index, object)
    is_marked = sequences.str.contains(_MAY_BE_MODIFIED) | ~modifications.isin(["", "Unmodified"])
    marks = sequences[is_marked].str.replace(_RUN_OF_RESIDUES, r"\1", regex=True)
    marks += " " + modifications[is_marked]

    def names_of(rows: pd.Index) -> list[str]:
        checkpoint()
        pairs = zip(sequences[rows], modifications[rows], strict=True)
        return [_name(parse(text, beside), text, beside) for text, beside in pairs]

    examples = marks.drop_duplicates()
    of_sites = examples[np.array(names_of(examples.index), bool)]
    rows = marks.index[marks.isin(of_sites)]
    names[rows] = names_of(rows)
    return names


def same_sites(names: pd.Series, proteins: pd.Series) -> pd.Series:
    """Each modified peptide's site, named by the protein's shortest peptide that shows it."""
    distinct = pd.DataFrame({"protein": proteins, "name": names}).drop_duplicates()
    site_of = {}
    for protein, its_names in distinct.groupby("protein")["name"]:
        shortest_first = sorted(its_names, key=lambda name: (len(name), name))
        for name in shortest_first:
            site_of[protein, name] = next(
                one for one in shortest_first if _shows_same_site(one, name)
            )
    return pd.Series([site_of[key] for key in zip(proteins, names, strict=True)], names.index)


def _shows_same_site(one: str, other: str) -> bool:
    """Whether the two agree from their first tag to their last, and beyond it while both go on."""
    parts = [_AROUND_TAGS.fullmatch(name) for name in (one, other)]
    if one == other or not (parts[0] and parts[1]):
        return one == other
    befores, middles, afters = zip(parts[0].groups(), parts[1].groups(), strict=True)
    (before, longer_before), (after, longer_after) = (
        sorted(befores, key=len),
        sorted(afters, key=len),
    )
    agree = longer_before.endswith(before) and longer_after.startswith(after)
    return agree and middles[0] == middles[1] and len(before + after) >= _LEAST_OVERLAP


def _name(form: Peptidoform | UnknownSequence, text: str, modifications: str) -> str:
    if isinstance(form, UnknownSequence):
        is_unknown = "modification" in form.cause and "label" not in form.cause.casefold()
        return f"{text.strip('_')} {modifications}".strip() if is_unknown else ""
    own = [one for one in form.modifications if not _is_artefact(one, form)]
    if not own:
        return ""

    def tags(position: int | None, before: str = "", after: str = "") -> str:
        text = "".join(f"[{one.name}]" for one in own if one.position == position)
        return text and before + text + after

    residues = "".join(letter + tags(k) for k, letter in enumerate(form.residues, 1))
    return tags(None, after="?") + tags(0, after="-") + residues + tags(len(form.residues) + 1, "-")


def _is_artefact(modification: Modification, form: Peptidoform) -> bool:
    name, position = modification.name, modification.position
    if name == "Oxidation":
        return not position or form.residues[position - 1 : position] not in list(_HYDROXYLATED)
    if name == "Acetyl":  # Most proteins have their N-terminus acetylated, for good.
        return position == 0
    if name == "Dimethyl":  # As a label, it takes the N-terminus too, unless that is blocked.
        return any(one.position == 0 for one in form.modifications)
    return name in _ARTEFACTS or name.startswith(_ARTEFACT_FAMILIES)
