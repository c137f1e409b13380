"""The options of compare."""

from dataclasses import replace

from msalign.options.common import ENCODING, LEAVE_OUT
from msalign.options.declaration import Command, Mode, Option
from msalign.options.kinds import File, ListOf, Name, OneOf, Switch
from msalign.options.variance import KEEP_FLAGGED, VARIANCE

_NO_FORMULA = Mode(lambda options: options.model is None, "with a model, which says it all")
_AGAINST_CONTROL = Mode(lambda options: not options.contrasts, "with contrasts of your own")
_WITH_GENE_SETS = Mode(lambda options: options.gene_sets, "without gene sets")

COMPARE = Command(
    "compare",
    "compare_groups",
    about="Find what differs between groups of samples, and check the design.",
    options=[
        replace(VARIANCE["features"], name="table", flag="", label="Table"),
        replace(
            VARIANCE["samples"],
            help="The sample sheet, with a column for the groups. Only its samples are used.",
            details="The factors that the table itself gives may be used too.",
        ),
        Option(
            "group",
            Name("COLUMN"),
            unset="group or condition",
            label="Which column is the group?",
            help="The sheet's column of groups. A sample with an empty cell there is left out.",
        ),
        Option(
            "control",
            Name("GROUP"),
            unset="one named like a control, or else the first",
            needs=(_AGAINST_CONTROL,),
            label="Which group is the control?",
            help="The group that each of the others is compared with.",
        ),
        Option(
            "contrasts",
            ListOf(Name("'B vs A'")),
            default=(),
            unset="each against the control",
            flag="--contrast",
            label="Contrasts",
            help="Two groups to compare, as 'treated vs control'; or 'all' for every pair.",
        ),
        Option(
            "subject",
            Name("COLUMN"),
            unset="each sample is its own",
            needs=(_NO_FORMULA,),
            label="Which column is the subject?",
            help="Samples with the same entry here are of one animal, patient or culture: repeats "
            "if they are in one group, and pairs if they are in several.",
        ),
        Option(
            "batch",
            ListOf(Name("COLUMN")),
            default=(),
            unset="none",
            needs=(_NO_FORMULA,),
            label="Batches",
            help="A column such as day or plate, whose effect is taken out.",
        ),
        Option(
            "covariates",
            ListOf(Name("COLUMN")),
            default=(),
            unset="none",
            flag="--covariate",
            needs=(_NO_FORMULA,),
            label="Covariates",
            help="A column such as age or sex, to allow for. Numbers give a slope.",
        ),
        Option(
            "model",
            Name("FORMULA"),
            unset="made from the columns above",
            label="Or a formula",
            help='A model as for variance, such as "~ group * sex + (1|cage)". With an '
            "interaction, a contrast is the mean over the samples.",
        ),
        Option(
            "transform",
            OneOf(
                {"log2": "Intensities: take log2", "none": "log2 already"},
                explained="log2 takes zeros as gaps; none is for values that are log2 already.",
            ),
            default="log2",
            label="The values are",
            help="The scale of the table.",
        ),
        Option(
            "normalize",
            OneOf(
                {
                    "majority": "On the unchanged majority",
                    "none": "No",
                    "pqn": "Quotients (PQN)",
                    "median": "Median",
                    "total": "Total area",
                }
            ),
            default="majority",
            label="Even out the levels",
            help="Remove each sample's overall level. Use none if most features change.",
        ),
        Option(
            "trend",
            Switch(),
            default=True,
            label="Let variances follow intensity",
            help="Steady each variance with those of features of like intensity and peptide count, "
            "where that helps, and not with all alike.",
        ),
        Option(
            "gaps",
            Switch(),
            default=True,
            label="Count gaps as evidence",
            help="Take empty cells as a sign of low amounts, and test what one group lacks.",
        ),
        Option(
            "shared_error",
            Switch(),
            default=True,
            label="Allow for an error that a group shares",
            help="Widen the errors if the unchanged features scatter more than repeats explain.",
        ),
        Option(
            "gene_sets",
            ListOf(File(())),
            default=(),
            label="Gene sets",
            help="A GMT or GAF file of gene sets, to test the hits for enrichment.",
        ),
        Option(
            "ontology",
            File((".obo",)),
            needs=(_WITH_GENE_SETS,),
            label="Ontology",
            help="An OBO file, to carry annotations up to the terms' parents.",
        ),
        VARIANCE["columns"],
        KEEP_FLAGGED,
        LEAVE_OUT,
        ENCODING,
    ],
    on_cluster=True,
)
