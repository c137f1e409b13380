"""The options of integrate."""

from msalign.options.common import ENCODING, LEAVE_OUT, SEED, WITH_SHEET
from msalign.options.declaration import Command, Mode, Option
from msalign.options.kinds import Count, File, ListOf, Name, OneOf, Share, Switch
from msalign.options.variance import KEEP_FLAGGED

_WITH_GENE_SETS = Mode(lambda options: options.gene_sets, "without gene sets")

INTEGRATE = Command(
    "integrate",
    "integrate",
    about="Find the patterns that genes and proteins share across samples.",
    options=[
        Option(
            "genes",
            File(),
            is_data=True,
            required=True,
            positional=True,
            label="Gene table",
            help="A table of genes, with the samples in its columns or in its rows.",
            details="Also a DataFrame or a `FeatureTable`.",
        ),
        Option(
            "proteins",
            File(),
            is_data=True,
            required=True,
            positional=True,
            label="Protein table",
            help="A table of proteins in the same samples.",
        ),
        Option(
            "mapping",
            File(),
            label="Mapping",
            help="If the tables spell the samples differently: a table with a column for each "
            "spelling.",
            details="Also a dict.",
        ),
        Option(
            "samples_in",
            OneOf(
                {"auto": "Automatic", "columns": "Columns", "rows": "Rows"},
                explained="auto looks for the names that they share.",
            ),
            default="auto",
            label="The samples are in",
            help="Where both tables have their samples.",
        ),
        Option(
            "samples",
            File(),
            is_data=True,
            label="Sample sheet",
            help="A sample sheet, to colour the plots.",
        ),
        Option(
            "group",
            Name("COLUMN"),
            unset="its first factor",
            needs=(WITH_SHEET,),
            label="Colour by",
            help="The column of the sample sheet that colours the plots.",
        ),
        KEEP_FLAGGED,
        Option(
            "zeros",
            OneOf(
                {"auto": "Automatic", "missing": "Missing", "value": "Measured as zero"},
                explained="auto takes zeros as missing if they stand apart.",
            ),
            default="auto",
            label="Zeros are",
            help="What a zero in the tables means.",
        ),
        Option(
            "transform",
            OneOf(
                {"auto": "Automatic", "log2": "Yes", "none": "No"},
                explained="auto does so for values that look like amounts.",
            ),
            default="auto",
            label="Take logs",
            help="Whether to take log2 of the values.",
        ),
        Option(
            "normalize",
            OneOf(
                {"auto": "Automatic", "median": "Yes", "none": "No"},
                explained="auto does so for raw output: a table that was logged here, or has "
                "zeros for missing values.",
            ),
            default="auto",
            label="Even out samples",
            help="Whether to even out the amounts that were loaded.",
        ),
        Option(
            "max_missing",
            Share(),
            default=0.5,
            label="Largest share of gaps",
            help="Leave out the features with more than this share of gaps.",
        ),
        Option(
            "low_variance",
            Share(),
            default=0.0,
            label="Share of least variable features to drop",
            help="Leave out this share of the features, the least variable first.",
        ),
        Option(
            "scale",
            Switch(),
            default=False,
            label="Give every feature the same variance",
            help="Scale each feature to a variance of 1, so that weak ones count as much.",
        ),
        Option(
            "n_pairs",
            Count(),
            default=5,
            flag="--pairs",
            label="Pairs",
            help="How many pairs of patterns to find and test.",
        ),
        Option(
            "permutations",
            Count(least=19),
            default=1000,
            label="Permutations",
            help="How often the samples' signs are flipped at random to test a pair. More allow "
            "smaller p-values.",
        ),
        Option(
            "bootstraps",
            Count(least=2),
            default=200,
            label="Resamples",
            help="How often the samples are redrawn, for the patterns' errors and stability.",
        ),
        Option(
            "gene_sets",
            ListOf(File(())),
            default=(),
            label="Gene sets",
            help="A GMT or GAF file of gene sets, to test each significant pair for enrichment.",
        ),
        Option(
            "ontology",
            File((".obo",)),
            needs=(_WITH_GENE_SETS,),
            label="Ontology",
            help="An OBO file, to carry annotations up to the terms' parents, and to match related "
            "terms in the agreement test.",
        ),
        Option(
            "top",
            Share(),
            default=0.05,
            needs=(_WITH_GENE_SETS,),
            label="Share of a pattern to test",
            help="The share of each pattern, strongest first, that is tested for gene sets.",
        ),
        SEED,
        LEAVE_OUT,
        ENCODING,
    ],
)
