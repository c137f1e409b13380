"""The usual names of columns, for a table of unknown origin or one that a user has added to."""

from msalign.io.tools.declaration import PeptideFormat

PLAIN = PeptideFormat(
    tool="",
    table="",
    columns={
        "protein": "leading razor protein|master protein accessions|protein|protein id|"
        "protein name|leading proteins|proteins|protein group accessions|protein accessions|"
        "accession|protein group",
        "proteins": "protein accessions",
        "gene": "gene|genes|gene name|gene names|gene symbol",
        "description": "description|protein description|protein names",
        "sequence": "sequence|peptide|peptide sequence|annotated sequence|modified sequence",
        "modified_sequence": "modified sequence|modified peptide|proforma|peptidoform",
        "modifications": "modifications",
        "charge": "charge|z|precursor charge",
        "replicate": "replicate|experiment|rep",
        "condition": "condition",
        "fraction": "fraction|raw file|spectrum file|file id|run",
        "scan": "scan|scan number",
        "decoy": "reverse|decoy|is decoy",
        "contaminant": "potential contaminant|contaminant",
        "missed_cleavages": "missed cleavages|number of missed cleavages",
        "trypticity": "trypticity",
        "score": "score|xcorr",
        "length": "length",
    },
    lists_groups=True,
)
