"""The options of spectra."""

from msalign.options.common import ENCODING, LEAVE_OUT, NORMALIZE, WITH_SHEET
from msalign.options.declaration import Command, Mode, Option
from msalign.options.kinds import (
    File,
    Files,
    ListOf,
    Mz,
    MzRange,
    Name,
    OneOf,
    Positive,
    Share,
    Switch,
)

_WITH_GROUPS = Mode(lambda options: options.group is not None, "without groups")
_WITH_CALIBRANTS = Mode(lambda options: options.calibrants, "without calibrants")

SPECTRA = Command(
    "spectra",
    "align_spectra",
    about="Align MALDI or SELDI spectra and make a peak table.",
    options=[
        Option(
            "spectra",
            Files(named=True),
            default=(),
            is_data=True,
            positional=True,
            label="Spectra",
            help="Two-column text, peak lists, mzML or mzXML files with a spectrum or a plate, "
            "Bruker flex folders, or folders of those.",
            details="Also `Spectrum` objects, or a mapping from names to files or spectra.",
        ),
        Option(
            "samples",
            File(),
            is_data=True,
            label="Sample sheet",
            help="A sample sheet, which gives names and factors, and may list the files.",
        ),
        Option(
            "group",
            Name("COLUMN"),
            unset="none",
            needs=(WITH_SHEET,),
            label="Groups",
            help="A column of the sheet. The peaks are compared between its groups.",
        ),
        Option(
            "subject",
            Name("COLUMN"),
            unset="each spectrum is its own",
            needs=(_WITH_GROUPS,),
            label="Which column is the sample?",
            help="Spectra with the same entry here are spots of one sample, and count as repeats.",
        ),
        Option(
            "control",
            Name("GROUP"),
            unset="one named like a control, or else the first",
            needs=(_WITH_GROUPS,),
            label="Which group is the control?",
            help="The group that each of the others is compared with.",
        ),
        Option(
            "plate",
            Name("COLUMN"),
            unset="a column 'plate', or else Bruker's target, the file or the folder",
            needs=(WITH_SHEET,),
            label="Which column is the plate?",
            help="Spectra with the same entry here share a calibration.",
        ),
        Option(
            "blanks",
            ListOf(Name()),
            default=(),
            flag="--blank",
            label="Blank spectra",
            help="A name, pattern or sheet value of blank spectra. They only check the error rate.",
        ),
        Option(
            "match",
            File((".json", ".csv", ".tsv", ".txt", ".xlsx")),
            unset="find the peaks anew",
            label="Peaks to measure",
            help="The folder of an earlier result, or a list of masses. Its peaks are measured in "
            "these spectra, under the same names.",
            details="Also an `AlignedSpectra`, a table with mz and feature, or numbers.",
        ),
        Option(
            "mz_range",
            MzRange(),
            unset="all but a saturated low end",
            label="Lowest and highest m/z",
            help="Trim the spectra to this range.",
        ),
        Option(
            "resolution",
            Positive(),
            unset="measured",
            label="Resolution",
            help="m/z over the peak width at half height.",
        ),
        Option(
            "smoothing",
            Positive(zero=True),
            default=0.0,
            unit="peak widths",
            label="Smoothing",
            help="The width of a Gaussian filter, in peak widths. Template fitting needs none.",
        ),
        Option(
            "baseline",
            OneOf({"snip": "SNIP", "tophat": "Top-hat", "none": "None"}),
            default="snip",
            label="Baseline",
            help="How to estimate the baseline that is taken off each spectrum.",
            details="See `estimate_baseline`.",
        ),
        NORMALIZE,
        Option(
            "method",
            OneOf(
                {
                    "auto": "The better one",
                    "peaks": "Quick warp",
                    "ims": "Markov chain",
                    "none": "No",
                },
                explained="peaks is a quick warp through shared peaks, and ims refines it by "
                "Markov chain shifting. auto keeps that refinement if it brings "
                "held-out peaks 10 % closer.",
            ),
            default="auto",
            label="Align by",
            help="How the spectra are brought onto each other.",
        ),
        Option(
            "calibrants",
            ListOf(Mz()),
            default=(),
            flag="--calibrant",
            label="Known masses",
            help="A known m/z, to which the common axis is calibrated.",
        ),
        Option(
            "standards",
            ListOf(Name()),
            default=(),
            flag="--standard",
            needs=(_WITH_CALIBRANTS,),
            label="Standard spots",
            help="A name, pattern or sheet value of the spots that hold the calibrants. Each plate "
            "is calibrated on its own.",
        ),
        Option(
            "snr",
            Positive(),
            default=5.0,
            label="Least signal-to-noise",
            help="The least signal-to-noise ratio of a peak in the mean spectrum.",
        ),
        Option(
            "fdr",
            Share(zero=False),
            default=0.05,
            label="False discovery rate",
            help="The false discovery rate at which peaks and regions are said to differ.",
        ),
        Option(
            "log",
            Switch(),
            default=False,
            label="Test log intensities",
            help="Test for variation between spectra on log intensities, as Tan does.",
        ),
        Option(
            "smoother",
            OneOf({"median": "Median", "mean": "Mean"}),
            default="median",
            label="Smooth the noise by its",
            help="How the test averages the noise along m/z. Strong peaks raise a mean, which "
            "hides their neighbours.",
            details="See `significant_regions`.",
        ),
        Option(
            "template",
            OneOf({"pca": "From the data", "lognormal": "Log-normal"}),
            default="pca",
            label="Peak shape",
            help="The shape fitted to each peak: its first principal component, or log-normal.",
        ),
        Option(
            "amplitude",
            OneOf(
                {"mixture": "All its signal", "fit": "The fitted shape"},
                explained="mixture takes all the signal, and fit the fitted shape.",
            ),
            default="mixture",
            label="Measure a peak by",
            help="All the signal in a peak's range suits varying shapes. The fitted shape is "
            "less noisy for weak peaks.",
        ),
        LEAVE_OUT,
        ENCODING,
    ],
    on_cluster=True,
    cached=True,
)
