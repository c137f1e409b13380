"""What quantifying proteins returns."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from msalign._checks import check_choice, check_share
from msalign.data import FeatureTable
from msalign.data.result import Analysis
from msalign.errors import InputError
from msalign.fdr.local import LocalFdr
from msalign.silac.estimate.censored import BOUND_SIDES, LossCurve
from msalign.silac.estimate.error_model import ErrorModel
from msalign.silac.estimate.likelihood import Likelihoods
from msalign.silac.naming import RatioName

_HEAVY_OVER_LIGHT = RatioName()
_OF_FIRST_CONTRAST = "errors", "likelihoods", "coefficients", "protein_slopes", "fdr"
_OPTIONAL_TABLES = (
    "differences", "contrasts", "sites", "by_replicate", "agreement", "labelling", "sensitivity",
    "control_errors", "protein_slopes",
)  # fmt: skip


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Proteins(Analysis):
    """Protein ratios in log2: heavy / light, or what `ratio` says. `quantify_proteins` makes them.

    In every table, "heavy" stands for the ratio's numerator and "light" for its denominator.

    Attributes
    ----------
    proteins
        protein, log2_ratio, lower, upper (95 %), p_value, q_value, lfdr (the probability of no
        change), n_peptides (with a pair), n_ratios, n_one_channel, the `model` used, and `status`.
        With "heavy only" or "light only", the ratio is a bound. Some models add columns.
        gene and description come last, if the input has them. With conditions, this is the first
        contrast; `contrast` gives the others in this form.
    ratio
        What the ratio is called, such as ``ratio.short == "H/L"``.
    differences
        With conditions, for each protein and contrast: log2_fold_change, and the rest as above.
    contrasts
        With conditions, for each contrast: its calls at q ≤ 0.05, and its `measured` sizes.
    peptide_differences
        With conditions, each peptide's one ratio in each contrast.
    sites
        For each modified site: its own log2_ratio, interval, p_value and q_value, and the same
        against its protein, as relative_log2_ratio and so on. None without such peptides.
    labelling
        For each replicate, of the heavier label to the lighter: heavy_share (the incorporation, if
        the sample is labelled cells alone), the same by residue, incorporation_at_least (in a mix),
        lysine_gap (log2, over arginine), and proline_conversion (the share lost for each).
    agreement
        For each two replicates: the rank correlation of their ratios, and `call_agreement`.
    control_errors
        With ``check="one-to-one"``, `control_error_rates` at three q-values.
    protein_slopes
        With the method "model-bootstrap", for each large protein and covariate: its slope, se, the
        pooled_slope, and the p_value and q_value of their difference.
    peptides
        The measurements that were used, with `ratio` centred. From a tool's table, also mz, rt (in
        seconds) and gene, as far as it has them.
    scans
        The scans behind them, with `reliable`; None unless the input had scans.
    by_replicate
        Each replicate's protein table; None unless replicates were combined.
    sensitivity
        protein, lambda, log2_ratio, lower, upper, for the proteins of the bivariate model; None
        unless repeated cases were fitted. See `lam` of `fit_bivariate`.
    losses
        For each replicate and channel, the chance of losing a signal by its log2 intensity. A
        single or pooled sample has the key "".
    dropped
        reason and rows, for every row that was left out.
    replicates
        For each: its measurements, its median log2 ratio, what centring took off (`offset`), and
        the `channels` and `conditions` of its ratio.
    warnings, notes
        What may make the result wrong, and what else to know.
    failures
        The runs or replicates that could not be used, each with its reason.
    errors, likelihoods, coefficients, fdr
        The fitted parts that the method has, or None: the peptide error model, each protein's
        likelihood, bootstrap draws of the covariate slopes, and the two-groups model. `errors` is
        None when replicates were combined.
    measured
        What was taken from the data: p0 (the share of unchanged proteins), the reliability filter
        that was used, and the parameters of the error model. With centring, its standard error
        (centre_se) and the share of proteins near it (majority). With replicates, a typical
        protein's replicate_sd, the recurring_share of a peptide's error variance, and the part of
        that which follows the labels (label_share).
    origin
        The options and input files, for the provenance record.

    References
    ----------
    The default method is msalign's own; the others are from Wijayawardana (2011), chapters 3 to 5.
    See docs/silac.md and docs/silac-missing.md.

    Examples
    --------
    >>> import pandas as pd
    >>> from msalign import quantify_proteins
    >>> table = pd.DataFrame({"protein": list("AAABBB"), "peptide": list("uvwxyz")})
    >>> table["log2_ratio"] = [2.1, 1.9, 2.0, 0.1, -0.1, 0.0]
    >>> result = quantify_proteins(table, method="asr", center=False)
    >>> result.proteins[["protein", "log2_ratio", "n_peptides"]].round(1)
      protein  log2_ratio  n_peptides
    0       A         2.0           3
    1       B         0.0           3
    """

    proteins: pd.DataFrame
    peptides: pd.DataFrame
    scans: pd.DataFrame | None
    dropped: pd.DataFrame
    replicates: pd.DataFrame
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    errors: ErrorModel | None
    likelihoods: Likelihoods | None
    coefficients: pd.DataFrame | None
    fdr: LocalFdr | None
    by_replicate: pd.DataFrame | None
    sensitivity: pd.DataFrame | None
    losses: Mapping[str, Mapping[str, LossCurve]]
    failures: Mapping[str, str] = field(default_factory=dict)
    ratio: RatioName = _HEAVY_OVER_LIGHT
    differences: pd.DataFrame | None = None
    contrasts: pd.DataFrame | None = None
    peptide_differences: pd.DataFrame | None = None
    sites: pd.DataFrame | None = None
    labelling: pd.DataFrame | None = None
    agreement: pd.DataFrame | None = None
    control_errors: pd.DataFrame | None = None
    protein_slopes: pd.DataFrame | None = None

    _COMMAND = _REPORT = "silac"
    _PLOT = "volcano"

    def __repr__(self) -> str:
        return f"<Proteins: {len(self.proteins):,}, of which {self.calls().sum():,} at q ≤ 0.05>"

    @property
    def failed(self) -> dict[str, str]:
        """The runs or replicates that could not be used, each with its reason."""
        return dict(self.failures)

    def calls(self, q_value: float = 0.05) -> pd.Series:
        """For each protein, whether it differs at this false discovery rate.

        Parameters
        ----------
        q_value
            The share of the calls that may be false, from 0 to 1.

        Returns
        -------
        Series
            True or False, indexed by protein.
        """
        check_share(q_value, "q_value", whole=True)
        return self.proteins.set_index("protein")["q_value"] <= q_value

    def contrast(self, name: str) -> Proteins:
        """The same result, with another contrast as its `proteins`, for `calls` and the plots.

        Parameters
        ----------
        name
            One of ``contrasts["contrast"]``, such as "drug vs control".

        Returns
        -------
        Proteins
            Without the fitted parts, unless it is the first contrast.
        """
        if self.differences is None or self.contrasts is None:
            raise InputError("This result has no conditions. Give a sample sheet.")
        contrasts = self.contrasts.set_index("contrast")
        check_choice(name, contrasts.index, "contrast")
        ratio = RatioName.of_conditions(*contrasts.loc[name, ["condition", "control"]])
        if ratio == self.ratio:
            return self
        table = self.differences[self.differences["contrast"] == name].drop(columns="contrast")
        table = table.rename(columns={"log2_fold_change": "log2_ratio"}).reset_index(drop=True)
        table["status"] = table["status"].replace({ratio.status(one): one for one in BOUND_SIDES})
        fitted: dict[str, Any] = dict.fromkeys(_OF_FIRST_CONTRAST)
        return replace(self, proteins=table, ratio=ratio, **fitted)

    def ratio_table(self) -> FeatureTable | None:
        """Each replicate's log2 ratios, for `variance_components` or `integrate`.

        Returns
        -------
        FeatureTable
            A row a protein and a column a replicate, without bounds. None without replicates.
        """
        if self.by_replicate is None:
            return None
        measured = self.by_replicate[self.by_replicate["status"] == "ok"]
        wide = measured.pivot(index="protein", columns="replicate", values="log2_ratio")
        about = self.proteins.set_index("protein").filter(["gene"]).reindex(wide.index).fillna("")
        info = about.rename_axis("feature").reset_index()
        return FeatureTable(info, wide.to_numpy(float), tuple(wide.columns))

    def labels(self) -> pd.Series:
        """What to call each protein in a plot or a list.

        Returns
        -------
        Series
            Indexed by protein: "MAPK1 (P28482)", or its name alone if it has no gene.
        """
        names = self.proteins["protein"]
        genes = self.proteins.get("gene", pd.Series("", names.index)).str.split(";").str[0]
        return (genes + " (" + names + ")").where(genes != "", names).set_axis(names)

    def to_frame(self) -> pd.DataFrame:
        """A copy of `proteins`."""
        return self.proteins.copy()

    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table that `save` writes, by file name less ``.csv``."""
        optional = {name: getattr(self, name) for name in _OPTIONAL_TABLES}
        return {
            "proteins": self.proteins,
            "peptide_ratios": self.peptides,
            "dropped": self.dropped,
            "replicates": self.replicates,
            **{name: table for name, table in optional.items() if table is not None},
        }
