"""The options of align, assess and features."""

from dataclasses import replace

from msalign.options.common import ENCODING, LEAVE_OUT, NORMALIZE, TOLERANCE_PPM
from msalign.options.declaration import Command, Mode, Option
from msalign.options.kinds import File, Files, ListOf, Mz, Name, OneOf, Positive, Share, Switch

_RUNS = Option(
    "runs",
    Files(named=True),
    default=(),
    is_data=True,
    positional=True,
    label="Runs",
    help="mzML, mzXML, Thermo .raw, netCDF or matrix files, or folders of them, in run order.",
    details="Also patterns, `Run` objects, or a mapping from names to files or runs.",
)
_SAMPLES = Option(
    "samples",
    File(),
    is_data=True,
    label="Sample sheet",
    help="A sample sheet, which gives names, run order and factors, and may list the runs' files.",
)
_REFERENCE = Option(
    "reference",
    Name(),
    unset="automatic",
    label="Reference",
    help="The run that the others are compared with.",
    details="The automatic choice is a run that is rich in shared ions and central in time.",
)
_QC = Option(
    "qc",
    ListOf(Name()),
    default=(),
    unset="every run",
    label="Fit on QC runs only",
    help="Fit only these runs, and carry their warps to the runs between them. Give a name, a "
    "pattern such as QC*, or a value in the sample sheet.",
)
_LANDMARKS = Option(
    "landmarks",
    File(),
    label="Landmarks",
    help="A table of identified or spiked ions, for a second verdict. It does not change the fit.",
    details="Its columns are run, name and rt; or mz and optionally rt.",
)
_EXCLUDE_MZ = Option(
    "exclude_mz",
    ListOf(Mz()),
    default=(),
    unit="m/z",
    label="Ions to keep out of the fit",
    help="An ion, as the reference reads it, that the fit must not see. Its isotopes go too.",
)
_MAX_SHIFT_S = Option(
    "max_shift_s",
    Positive(),
    unit="s",
    unset="no limit",
    label="Largest shift",
    help="The furthest that any time may move.",
)
TIME_UNIT = Option(
    "time_unit",
    OneOf({"s": "Seconds", "min": "Minutes", "ms": "Milliseconds"}),
    unset="seconds",
    label="Time unit",
    help="The unit of a table's time column, if its header gives none.",
)
_READING = [
    TOLERANCE_PPM,
    Option(
        "peak_width_s",
        Positive(),
        unit="s",
        unset="measured",
        label="Peak width at half height",
        help="The width of a typical peak at half height. The verdicts are relative to it.",
    ),
    Option(
        "polarity",
        OneOf({"positive": "Positive", "negative": "Negative"}),
        unset="automatic",
        label="Polarity",
        help="The scans to use, if the runs switch polarity.",
        details="A warp still applies to all scans.",
    ),
    replace(TIME_UNIT, help="The unit of time in a matrix file whose header gives none."),
    LEAVE_OUT,
    ENCODING,
]

ALIGN = Command(
    "align",
    "align_runs",
    about="Align LC-MS runs, and say how good each alignment is.",
    options=[_RUNS, _SAMPLES, _REFERENCE, _QC, _LANDMARKS, _EXCLUDE_MZ, _MAX_SHIFT_S, *_READING],
    saving=[
        Option(
            "mzml",
            Switch(),
            default=False,
            flag="--write-mzml",
            label="Also write the aligned runs as mzML",
            help="Write each run again with its aligned times, MS2 scans included.",
        )
    ],
    on_cluster=True,
    cached=True,
)

ASSESS = Command(
    "assess",
    "assess_alignment",
    about="Judge runs as they stand: aligned by any tool, or not at all.",
    options=[_RUNS, _SAMPLES, _REFERENCE, _LANDMARKS, *_READING],
    on_cluster=True,
    cached=True,
)

_ALIGNING = Mode(lambda options: options.align, "when the runs are not aligned")
_NEW_TABLE = Mode(
    lambda options: options.match is None,
    "with match, which measures every saved feature against the saved reference",
)
_IDENTIFIED = Mode(lambda options: options.ids, "without ids")
_ELUTION_PEAKS = Mode(
    lambda options: options.window_s is None or options.match is not None,
    "with window_s, whose windows are fixed",
)

FEATURES = Command(
    "features",
    "find_features",
    about="Make tables of features, compounds, peptides and proteins from LC-MS runs.",
    options=[
        replace(_RUNS, details=f"{_RUNS.details} Or an `Alignment`, whose warps are then used."),
        _SAMPLES,
        # The scripts that the guide of release 0.2.0 wrote name a reference beside match.
        replace(_REFERENCE, needs=(_NEW_TABLE,), only_noted=True),
        replace(_QC, needs=(_ALIGNING,)),
        _LANDMARKS,
        replace(_EXCLUDE_MZ, needs=(_ALIGNING,)),
        replace(_MAX_SHIFT_S, needs=(_ALIGNING,)),
        Option(
            "align",
            Switch(),
            default=True,
            label="Align the runs",
            help="Align the runs first. Turn it off for runs that are aligned already.",
        ),
        Option(
            "group",
            Name("COLUMN"),
            unset="group or condition",
            needs=(_NEW_TABLE,),
            label="Groups",
            help="The sample sheet's column of groups. One group that has a feature is enough.",
        ),
        Option(
            "min_fraction",
            Share(),
            default=0.3,
            needs=(_NEW_TABLE,),
            label="Least share of runs",
            help="A feature must be detected in at least this share of the runs of one group.",
        ),
        Option(
            "min_quality",
            Share(),
            default=0.5,
            needs=(_NEW_TABLE,),
            label="Least quality",
            help="From 0 to 1. Features of lower quality are left out as noise; 0 keeps them all.",
        ),
        Option(
            "fill_gaps",
            Switch(),
            default=True,
            label="Fill gaps from the raw signal",
            help="Where no peak was detected, integrate the raw signal. Such values are flagged.",
        ),
        NORMALIZE,
        Option(
            "match_error",
            Share(),
            default=0.05,
            label="Largest chance of a wrong peak",
            help="A compound's cell is kept up to this probability of being the wrong peak.",
        ),
        Option(
            "ids",
            ListOf(File((*File.suffixes, ".idxml", ".mzid", ".pepxml", ".xml"))),
            default=(),
            label="Identifications",
            help="A search's list of peptides, which names the compounds and gives proteins.",
            details="It needs a sequence, a charge and a time, and best also a run and a protein. "
            "A list that names no run is of the run in its file's name, or else of the reference.",
        ),
        Option(
            "keep_contaminants",
            Switch(),
            default=False,
            needs=(_IDENTIFIED,),
            label="Keep contaminants",
            help="Also use the identifications that the list marks as contaminants.",
        ),
        Option(
            "blank",
            ListOf(Name()),
            default=(),
            unset="none",
            label="Blank runs",
            help="Compounds that the samples have under three times as much of as these runs are "
            "set aside. Give a name, a pattern such as blank*, or a value in the sample sheet.",
        ),
        Option(
            "drift_qc",
            ListOf(Name()),
            default=(),
            unset="none",
            label="QC runs for intensity drift",
            help="Correct the drift of intensity over the run order, from four or more injections "
            "of one pooled sample. Give a name, a pattern, or a value in the sample sheet.",
        ),
        Option(
            "match",
            File((".json",)),
            label="Match to saved features",
            help="The folder of an earlier result, or its feature_reference.json. The runs are "
            "aligned to its reference, and exactly its features are measured.",
            details="Also the `reference` of that result.",
        ),
        Option(
            "window_s",
            Positive(),
            unit="s",
            unset="elution peaks",
            needs=(_NEW_TABLE,),
            only_noted=True,  # It is natural to repeat the windows of the saved table.
            label="Fixed windows",
            help="Measure in fixed time windows of this length, in place of elution peaks.",
        ),
        Option(
            "rt_window_s",
            Positive(),
            unit="s",
            unset="from the alignment error",
            needs=(_ELUTION_PEAKS,),
            label="Time window",
            help="How far a peak's apex may lie from its feature's.",
            details="Unless it is given, a peak that is broad, or alike in m/z and size, may lie "
            "further.",
        ),
        Option(
            "intensity_weight",
            Positive(zero=True),
            default=0.0,
            label="Extra weight of like size",
            help="Prefer to link peaks of like size. At 1, size counts twice as much as at 0.",
        ),
        *_READING,
    ],
    on_cluster=True,
    cached=True,
)
