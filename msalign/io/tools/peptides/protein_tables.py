"""Tables of proteins that hold SILAC channels, declared like the same tool's table of peptides.

They are recognised as tables of features, so they are not among `FORMATS`.
"""

from dataclasses import replace

from msalign.io.tools.declaration import PeptideFormat, ToolFormat
from msalign.io.tools.features import discoverer as discoverer_proteins
from msalign.io.tools.features import maxquant as maxquant_proteins
from msalign.io.tools.peptides import discoverer, maxquant


def _like(peptides: PeptideFormat, proteins: ToolFormat, **columns: str) -> PeptideFormat:
    return replace(
        peptides,
        table=proteins.table,
        columns={role: names for role, names in proteins.columns.items() if role != "feature"}
        | columns,
        marks=proteins.marks,
        shared_marks=(),
        lists_groups=True,
    )


WITH_CHANNELS: dict[ToolFormat, PeptideFormat] = {
    maxquant_proteins.PROTEIN_GROUPS: _like(
        maxquant.PEPTIDES,
        maxquant_proteins.PROTEIN_GROUPS,
        protein="Majority protein IDs|Protein IDs",
    ),
    discoverer_proteins.PROTEINS: _like(
        discoverer.PEPTIDE_GROUPS, discoverer_proteins.PROTEINS, n_peptides="# Peptides"
    ),
}
