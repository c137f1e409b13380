"""The options of silac."""

from dataclasses import replace

from msalign.options.common import ENCODING, SEED, TOLERANCE_PPM
from msalign.options.declaration import Command, Mode, Option
from msalign.options.kinds import (
    Assignments,
    Count,
    File,
    Files,
    ListOf,
    Name,
    OneOf,
    Positive,
    Share,
    Switch,
)

_TABLES = Mode(lambda options: options.peptides is None, "on raw runs")
_RAW_RUNS = Mode(
    lambda options: options.peptides is not None,
    "on tables; it is for raw runs with a peptide list",
)
_COVARIATE_MODEL = Mode(
    lambda options: options.method == "model-bootstrap", "unless the method is model-bootstrap"
)
_BOOTSTRAP = Mode(lambda options: "bootstrap" in options.method, "unless the method is a bootstrap")
_SAMPLER = Mode(lambda options: options.combine == "gibbs", "unless combine is gibbs")
_JOINT_MODEL = Mode(
    lambda options: options.combine == "hierarchical", "unless combine is hierarchical"
)
_AGAINST_CONTROL = Mode(lambda options: not options.contrasts, "with contrasts of your own")
_NOT_A_TEST = Mode(
    lambda options: options.check != "incorporation", "in a check of the incorporation"
)

_METHODS = {
    "robust": "Robust (recommended)",
    "asr": "Random effects (ASR)",
    "bootstrap": "Nested bootstrap",
    "model-bootstrap": "Bootstrap with covariates",
}
_MISSING_MODELS = {
    "auto": "Use them (recommended)",
    "censored": "Use them as weak signals",
    "cases": "Model repeated scans or fractions",
    "drop": "Drop them",
}
_NULLS = {
    "normal": "Empirical null, normal",
    "auto": "Empirical null, best fit",
    "normal-mixture": "Empirical null, normal mixture",
    "skew-normal": "Empirical null, skew normal",
    "skew-normal-mixture": "Empirical null, skew normal mixture",
    "logistic": "Empirical null, logistic",
    "theoretical": "Standard normal null",
}
_DENSITIES = {
    "auto": "Best fit",
    "normal": "Normal",
    "normal-mixture": "Normal mixture",
    "t": "t",
    "t-mixture": "t mixture",
    "skew-t": "Skew t",
    "skew-t-mixture": "Skew t mixture",
    "hyperbolic": "Generalised hyperbolic",
}

SILAC = Command(
    "silac",
    "quantify_proteins",
    about="Estimate SILAC protein ratios, with intervals and false discovery rates.",
    options=[
        Option(
            "tables",
            Files(),
            is_data=True,
            required=True,
            positional=True,
            label="Tables",
            help="Peptide tables from MaxQuant, Proteome Discoverer, FragPipe, DIA-NN and "
            "others, or with the columns protein, peptide, and light and heavy or ratio. Or "
            "tables of proteins with replicates. With a list of peptides, raw runs.",
            details="Also DataFrames, or `Run` objects.",
        ),
        Option(
            "samples",
            File(),
            is_data=True,
            unset="the table's column 'condition', if it has one",
            needs=(_JOINT_MODEL,),
            label="Sample sheet",
            help="A sheet with a row for each experiment, and the columns experiment, light, heavy "
            "and perhaps medium, which name each channel's condition.",
            details="docs/silac-designs.md has its other forms.",
        ),
        Option(
            "control",
            Name("CONDITION"),
            unset="one named like a control, or else the first",
            needs=(_AGAINST_CONTROL, _JOINT_MODEL),
            label="Which condition is the control?",
            help="The condition that each of the others is compared with.",
        ),
        Option(
            "contrasts",
            ListOf(Name("'B vs A'")),
            default=(),
            unset="each against the control",
            flag="--contrast",
            needs=(_JOINT_MODEL,),
            label="Contrasts",
            help="Two conditions to compare, as 'treated vs control'; or 'all' for every pair.",
        ),
        Option(
            "standard",
            Name(),
            unset="told from the names or the data",
            needs=(_JOINT_MODEL,),
            label="Spike-in standard",
            help="The condition that is one and the same material in every mix. Where each "
            "experiment has just one condition, the standard's channel: L, M or H.",
        ),
        Option(
            "method",
            OneOf(
                _METHODS,
                explained="robust learns heavy-tailed, intensity-dependent errors from all "
                "proteins. The others are those of Wijayawardana (2011), with "
                "calibrated p-values.",
            ),
            default="robust",
            label="Method",
            help="How a protein's ratio is estimated from its peptides.",
        ),
        Option(
            "center",
            Switch(if_none=True),
            default=True,
            label="Centre on the unchanged proteins",
            help="Put the unchanged majority of the proteins at zero. Turn it off if most change.",
        ),
        Option(
            "missing",
            OneOf(
                _MISSING_MODELS,
                explained="censored takes them as evidence of a weak partner; cases models "
                "repeated scans or fractions; auto takes cases for a table of repeats "
                "with gaps.",
            ),
            default="auto",
            label="Rows with one channel",
            help="What to do with the rows that have only one channel.",
            details='"cases" uses `fit_multivariate` or `fit_bivariate`. Methods other than '
            '"robust" use such rows only to bound the proteins that have no pair.',
        ),
        Option(
            "combine",
            OneOf(
                {
                    "hierarchical": "Allow for what they share (recommended)",
                    "gibbs": "Take them as independent",
                    "pool": "Pool their peptides",
                },
                explained="hierarchical allows for their variation, and for the peptides' errors "
                "that recur in them; gibbs is the sampler of Wijayawardana (2011), which takes "
                "them as independent; pool takes them as one sample.",
            ),
            default="hierarchical",
            label="Replicates",
            help="How replicates are combined.",
        ),
        Option(
            "channels",
            Assignments("[NAME=]H/L", "A = H/L, B = L/M", or_one=True),
            default="H/L",
            label="A ratio for each replicate",
            help="The ratio to take, among L, M and H: one for all, or one for each replicate by "
            "name. Raw runs have L and H only.",
        ),
        Option(
            "experiment",
            ListOf(Name()),
            default=(),
            unset="all",
            label="Replicates to use",
            help="A replicate to use, by the name of its experiment, its table or its raw run.",
        ),
        Option(
            "swap",
            ListOf(Name()),
            default=(),
            label="Replicates with swapped labels",
            help="A replicate or raw run whose labels were swapped, or auto to turn those that "
            "oppose the first.",
        ),
        Option(
            "columns",
            Assignments("ROLE=NAME", "protein = Acc, light = L1, heavy = H1"),
            flag="--column",
            needs=(_TABLES,),
            label="Columns that are not recognised",
            help="The column that holds a role: protein, peptide, light, medium, heavy, ratio, "
            "log2_ratio, replicate, condition, fraction, scan, time, decoy, contaminant, gene or "
            "description.",
        ),
        Option(
            "shared",
            OneOf(
                {"razor": "Keep if assigned to one", "drop": "Drop", "keep": "Keep"},
                explained="razor keeps those that the search engine gave to one.",
            ),
            default="razor",
            needs=(_TABLES,),
            label="Shared peptides",
            help="What to do with peptides of several proteins.",
        ),
        Option(
            "keep_contaminants",
            Switch(),
            default=False,
            label="Keep contaminants",
            help="Also quantify the proteins that the table marks as contaminants.",
        ),
        Option(
            "modified",
            OneOf(
                {"apart": "Quantify them as sites", "keep": "Count them for their protein"},
                explained="apart quantifies them as sites; keep counts them for their protein.",
            ),
            default="apart",
            label="Modified peptides",
            help="What to do with peptides that have more than the usual artefacts.",
        ),
        Option(
            "incorporation",
            Share(zero=False),
            unset="complete",
            needs=(_NOT_A_TEST,),
            label="Known incorporation",
            help="The share of labelled residues in the labelled cells, such as 0.96. The ratios "
            "are corrected for it.",
        ),
        Option(
            "check",
            OneOf(
                {"one-to-one": "A 1:1 mix of equal cells", "incorporation": "Labelled cells alone"},
                explained="one-to-one gives the error rates in a mix of equal cells, where only "
                "contaminants differ; incorporation measures that in labelled cells alone.",
            ),
            unset="an experiment",
            label="The data are a check",
            help="Say that the data are a control, and report what it shows.",
        ),
        Option(
            "covariates",
            ListOf(Name("COLUMN")),
            unset="charge, length, missed cleavages and score",
            flag="--covariate",
            needs=(_COVARIATE_MODEL, _TABLES),
            label="Covariates",
            help="A column that model-bootstrap adjusts the peptide ratios for.",
        ),
        Option(
            "peptides",
            File(
                (
                    ".csv",
                    ".tsv",
                    ".txt",
                    ".xlsx",
                    ".parquet",
                    ".mztab",
                    ".idxml",
                    ".mzid",
                    ".xml",
                    ".pepxml",
                )
            ),
            label="For raw runs: the peptides to extract",
            help="The peptides to extract from raw runs: a search engine's matches, or a table "
            "of sequence or mz, charge, rt, and optionally protein and run.",
        ),
        Option(
            "labels",
            ListOf(Name("LABEL")),
            default=("Lys8", "Arg10"),
            flag="--label",
            needs=(_RAW_RUNS,),
            label="For raw runs: the heavy labels",
            help="A label of the heavy channel in raw runs, such as Lys4, Lys6, Arg6 or Leu3.",
        ),
        Option(
            "rt_window_s",
            Positive(),
            default=60.0,
            unit="s",
            needs=(_RAW_RUNS,),
            label="For raw runs: time window",
            help="How far from its listed time a peptide is looked for in raw runs.",
        ),
        replace(TOLERANCE_PPM, label="For raw runs: m/z tolerance", needs=(_RAW_RUNS,)),
        Option(
            "summary",
            OneOf({"area": "Area", "apex": "The highest scan"}),
            default="area",
            label="Scans give a ratio by",
            help="How the scans of a peak give one ratio: by their smoothed area, or at the apex.",
        ),
        Option(
            "reliability",
            OneOf({"none": "None", "normal": "Normal mixture", "t": "t mixture"}),
            unset="automatic",
            label="Reliability filter",
            help="Drop outlying pairs by a mixture model. The automatic choice is the normal "
            "mixture for tables of scans, and otherwise none.",
        ),
        Option(
            "null",
            OneOf(_NULLS),
            unset="the method's own",
            label="False discovery rate",
            help="Take the false discovery rates from this model of the unchanged proteins.",
            details="See `local_fdr`.",
        ),
        Option(
            "density",
            OneOf(_DENSITIES),
            unset="automatic",
            label="Density of all proteins",
            help="Take the false discovery rates from this model of all proteins, over an "
            "empirical null.",
        ),
        Option(
            "draws",
            Count(least=20),
            default=200,
            needs=(_BOOTSTRAP,),
            only_noted=True,
            label="Bootstrap draws",
            help="The number of first-level bootstrap draws.",
        ),
        Option(
            "inner_draws",
            Count(least=5),
            default=50,
            needs=(_BOOTSTRAP,),
            only_noted=True,
            label="Inner bootstrap draws",
            help="The number of second-level draws from each first-level one.",
        ),
        Option(
            "chains",
            Count(),
            default=4,
            needs=(_SAMPLER,),
            only_noted=True,
            label="Chains of the replicate sampler",
            help="The number of Markov chains that combine the replicates.",
        ),
        Option(
            "sweeps",
            Count(least=20),
            default=500,
            needs=(_SAMPLER,),
            only_noted=True,
            label="Sweeps of the replicate sampler",
            help="The draws that are kept from each chain. Raise it if the chains disagree.",
        ),
        SEED,
        ENCODING,
    ],
    on_cluster=True,
    cached=True,
)
