"""The options of variance, and of planning a study."""

from dataclasses import replace

from msalign.options.common import ENCODING, LEAVE_OUT, NORMALIZE
from msalign.options.declaration import Command, Option, Options
from msalign.options.kinds import Count, File, ListOf, Name, Nested, OneOf, Positive, Share, Switch

KEEP_FLAGGED = Option(
    "keep_flagged",
    Switch(),
    default=False,
    label="Keep decoys and contaminants",
    help="Keep the rows that the table's tool marks as decoys, contaminants or only identified "
    "by site.",
)

PLAN = Options(
    [
        Option(
            "fold_change",
            Positive(),
            default=1.5,
            label="Fold change to detect",
            help="The change between two groups that the planned study should find.",
        ),
        Option(
            "biological_term",
            Name("TERM"),
            label="Variation between subjects",
            help="The model's term that holds the variation between subjects: residual, if each "
            "run is another subject. A plan needs this, or that variation as a CV, or as a "
            "variance.",
        ),
        Option(
            "biological_cv",
            Positive(zero=True),
            label="Their CV",
            help="The coefficient of variation between subjects: 0.3 means 30 %.",
        ),
        Option(
            "biological_variance",
            Positive(zero=True),
            label="Or their variance",
            help="The variance of log2 intensity between subjects.",
        ),
        Option(
            "blocked",
            ListOf(Name("TERM")),
            default=(),
            label="Sources that cancel",
            help="A term, such as day, that cancels because each level will hold both groups.",
        ),
        Option(
            "replicated",
            ListOf(Name("TERM")),
            default=(),
            label="Sources repeated in each replicate",
            help="A term that is drawn afresh for each replicate, such as a repeated preparation. "
            "Give residual if the pilot's runs are repeats of one sample.",
            details="All other terms count once for each subject, but for a residual that is known "
            "to be technical.",
        ),
        Option(
            "replicates",
            ListOf(Count()),
            default=(1, 2, 3),
            label="Runs of each subject",
            help="A number of runs of each subject to plan for.",
        ),
        Option(
            "power",
            Share(zero=False, one=False),
            default=0.8,
            label="Power",
            help="The share of changed features that the planned study should find.",
        ),
        Option(
            "alpha",
            Share(zero=False, one=False),
            default=0.05,
            label="Level of each test",
            help="The level of each feature's test in the plan. Lower it to allow for many tests.",
        ),
    ]
)

VARIANCE = Command(
    "variance",
    "variance_components",
    about="Split each feature's variance by source, test fixed effects, and plan a study.",
    options=[
        Option(
            "features",
            File(),
            is_data=True,
            required=True,
            positional=True,
            label="Feature table",
            help="A table from any tool, with a column (or a row) for each sample.",
            details="Also a DataFrame, a `FeatureTable`, or a result that has one.",
        ),
        Option(
            "samples",
            File(),
            is_data=True,
            required=True,
            label="Sample sheet",
            help="The sample sheet, with a column for each factor. Only its samples are used.",
            details="The model may also use the factors that the table itself gives.",
        ),
        Option(
            "model",
            Name("FORMULA"),
            required=True,
            label="Model",
            help="Fixed effects and random intercepts over the sheet's columns, as in lme4: "
            '"~ group + (1|day) + (1|day:vial)".',
        ),
        Option(
            "transform",
            OneOf(
                {"log2": "Intensities: take log2", "none": "Logs already", "log1p": "log(1 + y)"},
                explained="log2 takes zeros as missing; log1p, the natural log of 1 + y, keeps "
                "them; none is for values that are logs already.",
            ),
            default="log2",
            label="The values are",
            help="The scale on which the model is fitted.",
        ),
        replace(
            NORMALIZE,
            help="Remove each sample's overall level, and with it the part of each source that "
            "acts on all features alike.",
        ),
        Option(
            "columns",
            Name("PATTERN"),
            unset="found by the samples' names",
            label="Sample columns",
            help='Which set of columns holds the samples, such as "LFQ intensity {}".',
        ),
        KEEP_FLAGGED,
        Option(
            "adjust_se",
            Switch(),
            default=True,
            label="Allow for the variances being estimates",
            help="Widen the fixed effects' errors as Kenward and Roger do. Off gives lmerTest's "
            "errors. A balanced design gives the same either way.",
        ),
        Option(
            "plan",
            Nested(PLAN),
            label="Plan",
            help="Options of `plan_study`, to add a study plan to the result.",
        ),
        LEAVE_OUT,
        ENCODING,
    ],
    on_cluster=True,
)
