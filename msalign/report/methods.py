"""A methods paragraph, written from the options and findings of what ran."""

import platform
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import scipy

from msalign import __version__
from msalign.data.result import Analysis
from msalign.fdr.qvalues import CALL_FDR
from msalign.report.blocks import cell, counted
from msalign.report.references import REFERENCES

_LIBRARIES = {"NumPy": np, "SciPy": scipy, "pandas": pd}
_LEVELS = {
    "majority": "the unchanged majority of the features",
    "pqn": "probabilistic quotients",
    "median": "its median",
    "total": "its total signal",
}


def methods_text(result: Analysis) -> str:
    paragraph, references = methods_of(result)
    return "\n".join([paragraph, "", *references]).rstrip() + "\n"


def methods_of(result: Analysis) -> tuple[str, list[str]]:
    """The paragraph, which covers the result's sources too, and the works that it cites."""
    libraries = ", ".join(f"{name} {module.__version__}" for name, module in _LIBRARIES.items())
    opening = (
        f"The data were analysed with msalign {__version__} "
        f"(Python {platform.python_version()}, {libraries})."
    )
    paragraph = " ".join([opening, *dict.fromkeys(_sentences(result))])
    return paragraph, [f"{key}. {work}" for key, work in REFERENCES.items() if key in paragraph]


def _sentences(result: Analysis) -> Iterator[str]:
    if result._recipe is not None and result._recipe.source is not None:
        source: Any = result._recipe.source
        if (source._COMMAND, result._COMMAND) == ("spectra", "compare"):
            source = replace(source, comparison=None)  # This comparison takes the place of its own.
        yield from _sentences(source)
    options: Any = result.origin.options
    if options.get("leave_out"):
        yield f"These samples were left out: {', '.join(options['leave_out'])}."
    if options:  # A result that was built by hand records nothing.
        yield from _WRITERS[result._COMMAND](result, options)


def _normalised(options: Any) -> Iterator[str]:
    if options["normalize"] in _LEVELS:
        yield f"Each sample was normalised by {_LEVELS[options['normalize']]}."


def _verdicts(result: Any) -> str:
    counts = Counter(run.error.verdict for run in result.runs.values() if run.status != "failed")
    return ", ".join(f"{count} {verdict}" for verdict, count in counts.most_common())


def _assessment(result: Any, options: Any) -> Iterator[str]:
    yield (
        f"The retention times of {counted(len(result.runs), 'LC-MS run')} were judged, as they "
        f"stood, against those of {result.reference} ({_verdicts(result)})."
    )


def _alignment(result: Any, options: Any) -> Iterator[str]:
    yield (
        f"{counted(len(result.warps), 'LC-MS run')} were aligned to {result.reference} by dynamic "
        "time warping of whole spectra, refined on matched ions where held-out ions gained by it."
    )
    if options["qc"]:
        yield "Warps were fitted on the QC runs, and interpolated in run order for the others."
    if result.failed:
        yield f"{counted(len(result.failed), 'further run')} could not be used."
    yield f"Each alignment was judged on ions that its fit had not seen ({_verdicts(result)})."


def _features(result: Any, options: Any) -> Iterator[str]:
    measured, source = result.measured, result._recipe and result._recipe.source
    if source is None and len(result.alignment.runs) > 1:
        yield from (_alignment if options["align"] else _assessment)(result.alignment, options)
    tolerance = f"{cell(measured['tolerance_ppm'])} ppm"
    if measured.get("tolerance_da"):
        tolerance += f" or {cell(measured['tolerance_da'])} Da"
    kind = "Elution peaks"
    if options["window_s"]:
        kind = f"Peaks in fixed windows of {options['window_s']:g} s, after Crawford (2006),"
    target = "to the features of an earlier study" if options["match"] else "across runs"
    yield f"{kind} were matched {target} within {tolerance} and {cell(measured['rt_window_s'])} s."
    if not options["match"]:
        runs = "the runs of some group" if options["group"] else "the runs"
        yield (
            f"{counted(len(result.table), 'feature')} were kept, with a quality of at least "
            f"{options['min_quality']:g} and a peak in {100 * options['min_fraction']:g} % of "
            f"{runs}."
        )
    if options["fill_gaps"]:
        yield "Gaps were filled from the raw signal."
    if result.compounds is not None:
        yield (
            f"Isotopes were joined into {counted(len(result.compounds), 'compound')}. A value was "
            "kept if its probability of being the wrong peak, estimated from decoys, was at most "
            f"{options['match_error']:g}."
        )
    if options["blank"]:
        yield "Compounds that the blanks showed to be background were removed."
    if options["drift_qc"]:
        yield "Intensity drift was corrected on the QC runs."
    yield from _normalised(options)
    if result.peptides is not None:
        yield f"Identifications named {counted(len(result.peptides), 'peptide ion')}."
    if result.proteins:
        yield f"Those were rolled up to {counted(len(result.proteins), 'protein')}."


def _comparison(result: Any, options: Any, fdr: float = CALL_FDR) -> Iterator[str]:
    logged = "log2-transformed and " if options.get("transform", "log2") == "log2" else ""
    yield (
        f"The amounts of {counted(len(result.logs), 'feature')} in {len(result.samples)} samples "
        f"were {logged}fitted with the linear model {result.model}, with variances moderated after "
        "Smyth (2004)."
    )
    if result.samples["level"].any():
        yield from _normalised(options)
    if options["gaps"] and result.samples["gaps"].any():
        yield "Missing values were not imputed, and their pattern counted as evidence."
    if (result.contrasts["shared_error"] > 0).any():
        yield "An error shared by all features was added where the repeats understated the scatter."
    yield (
        f"p-values of {'; '.join(result.contrasts['contrast'])} were adjusted after Benjamini and "
        f"Hochberg (1995), and features with q ≤ {fdr:g} were called."
    )
    if result.enrichment is not None:
        yield "Gene sets were tested for an excess of calls."


def _variance(result: Any, options: Any) -> Iterator[str]:
    logged = "log2 " if options["transform"] == "log2" else ""
    yield from _normalised(options)
    yield (
        f"The variance of the {logged}values of {counted(len(result.fits), 'feature')} was split "
        f"by source with the mixed model {result.model}, fitted by restricted maximum likelihood, "
        "after Crawford (2006)."
    )
    if result.plan is not None:
        yield result.plan.sentence()


def _spectra(result: Any, options: Any) -> Iterator[str]:
    used = result.spectra[result.spectra["status"] == "ok"]
    are_lists = result.measured.get("peak_lists")
    low, high = result.measured["mz_range"]
    kind = "peak lists" if are_lists else "spectra"
    span = f"from m/z {low:.0f} to {high:.0f}"
    yield f"Of {len(result.spectra):,} {kind}, {len(used):,} were used, {span}."
    baselines = {"snip": "SNIP clipping after Ryan et al. (1988)", "tophat": "a top-hat filter"}
    if not are_lists and options["baseline"] in baselines:
        yield f"Baselines were removed by {baselines[options['baseline']]}."
    if options["method"] != "none":
        refined = "" if result.shifting is None else ", refined after Feng et al. (2009)"
        yield f"They were aligned in m/z by smooth warps through shared peaks{refined}."
    if result.calibrants is not None:
        n_used = result.calibrants.loc[result.calibrants["used"], "calibrant"].nunique()
        yield f"Masses were calibrated on {counted(n_used, 'known peak')}."
    yield from _normalised(options)
    chosen = f"with a signal-to-noise ratio of {options['snr']:g} in the mean spectrum, or varying,"
    if options.get("match") or result.new_peaks is not None:
        chosen = "of a given reference"
    how = "were measured by template fitting, after Tan's thesis"
    if are_lists:
        chosen, how = "of the lists", "were clustered"
    yield f"{counted(len(result.peaks), 'peak')} {chosen} {how}."
    if n_outliers := int(used["outlier"].sum()):
        yield f"Outlying spectra ({n_outliers}) were left out of the mean and the tests."
    if result.comparison is not None:
        yield from _comparison(result.comparison, result.comparison.origin.options, options["fdr"])


def _silac(result: Any, options: Any) -> Iterator[str]:
    methods = {
        "robust": "a robust model of peptide errors that was fitted to all proteins",
        "asr": "the random-effects model of Wijayawardana (2011)",
        "bootstrap": "the nested bootstrap of Wijayawardana (2011)",
        "model-bootstrap": "the bootstrap with covariates of Wijayawardana (2011)",
    }
    method = methods[options["method"]]
    ratios = result.ratio.long
    if result.contrasts is not None:
        ratios = "; ".join(result.contrasts["contrast"])
    yield (
        f"SILAC ratios ({ratios}) of {counted(len(result.proteins), 'protein')} were estimated "
        f"from {len(result.peptides):,} measurements by {method}."
    )
    if result.replicates["offset"].any():
        yield "Each replicate was centred on its unchanged proteins."
    if len(result.replicates) > 1:
        ways = {
            "pool": "by pooling their peptides",
            "gibbs": "by the Gibbs sampler of Wijayawardana (2011)",
        }
        way = ways.get(options["combine"], "in a hierarchical model")
        yield f"Replicates were combined {way}."
    if result.losses:
        yield "Peptides with one channel were kept, as evidence that the other was weak."
    after = "" if result.fdr is None else ", with local false discovery rates after Efron (2008)"
    yield f"Proteins with q ≤ 0.05 were called{after}."


def _integration(result: Any, options: Any) -> Iterator[str]:
    genes, proteins = result.patterns["genes"], result.patterns["proteins"]
    yield (
        f"Patterns of {len(genes):,} genes and {len(proteins):,} "
        f"proteins that vary together in {len(result.scores)} samples were found by maximum "
        f"covariance analysis, after Tan's thesis. Each pair was tested with "
        f"{options['permutations']:,} permutations, cross-validated, and resampled "
        f"{options['bootstraps']:,} times."
    )
    if result.enrichment is not None:
        yield "Gene sets were tested for an excess among the strongest loadings."


_WRITERS: dict[str, Callable[[Any, Any], Iterator[str]]] = {
    "align": _alignment,
    "assess": _assessment,
    "features": _features,
    "compare": _comparison,
    "variance": _variance,
    "spectra": _spectra,
    "silac": _silac,
    "integrate": _integration,
}
