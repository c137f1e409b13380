"""What one analysis can hand to the next, and how a script says so."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from msalign.data.result import Analysis
from msalign.errors import InputError

_MOST_UNSURE_SHARE = 1 / 3


@dataclass(frozen=True)
class Product:
    """A table of a result. `member` gives it; without one, the result is handed on whole."""

    label: str
    member: str = ""
    is_method: bool = False

    def of(self, result: Analysis) -> Any:
        value: Any = getattr(result, self.member) if self.member else result
        return value() if self.is_method else value

    def code(self, variable: str) -> str:
        return ".".join(filter(None, [variable, self.member])) + "()" * self.is_method


PRODUCTS = {
    "align": {"runs": Product("Aligned runs")},
    "features": {
        "proteins": Product("Proteins", "proteins"),
        "compounds": Product("Compounds", "compounds"),
        "peptides": Product("Peptides", "peptides"),
        "features": Product("Single isotopes (features)", "table"),
    },
    "spectra": {
        "peaks": Product("Peaks", "table"),
        "isotopes": Product("Isotope series", "isotope_table"),
    },
    "silac": {"ratios": Product("Each replicate's protein ratios", "ratio_table", is_method=True)},
}
"""By command, the usual one first."""

FOLLOWERS = {
    "align": ["features"],
    "features": ["compare", "variance", "integrate"],
    "spectra": ["compare", "variance", "integrate"],
    "silac": ["variance", "integrate"],
}
INPUTS = {"features": "runs", "compare": "table", "variance": "features", "integrate": "proteins"}
"""The setting that a source stands in for."""

WITH_SHEET = "features", "spectra"
VARIABLES = {"align": "alignment", "features": "features", "spectra": "peaks", "silac": "proteins"}


def products_of(result: Analysis) -> dict[str, Product]:
    """Those that this result has, the most useful first."""
    offered = PRODUCTS.get(result._COMMAND, {})
    tables = {name: one.of(result) for name, one in offered.items()}
    products = {name: offered[name] for name, table in tables.items() if table}
    if "peptides" in products and "proteins" not in products:
        return {"peptides": products["peptides"], **products}
    if "compounds" in products and "proteins" not in products and _are_mostly_unsure(result):
        return {"features": products["features"], **products}
    return products


def _are_mostly_unsure(features: Any) -> bool:
    """As at low resolution, where the compounds' empty cells would hide real differences."""
    has_signal = np.isfinite(features.compound_errors)
    n_emptied = np.isnan(features.compounds.values[has_signal]).sum()
    return bool(n_emptied > _MOST_UNSURE_SHARE * has_signal.sum())


def unusable_samples(result: Any) -> list[str]:
    """Those in a result's sample sheet that should take no part in a later test."""
    if result._COMMAND == "spectra":
        spectra = result.spectra
        return list(spectra.loc[(spectra["status"] != "ok") | spectra["outlier"], "spectrum"])
    return list(result.failed) if result._COMMAND == "features" else []


def handed_settings(
    command: str, source: Analysis, take: str, settings: Mapping[str, Any]
) -> dict[str, Any]:
    """The `settings`, with the source's table, and its sample sheet unless they name one."""
    table = PRODUCTS[source._COMMAND][take].of(source)
    if table is None:
        raise InputError(f"The result of {source._COMMAND} has no {take} to go on with.")
    handed = {INPUTS[command]: table, **settings}
    if source._COMMAND in WITH_SHEET and "samples" not in settings:
        handed["samples"] = source.samples  # type: ignore[attr-defined]
    if handed.get("samples") is None and command in ("compare", "variance"):
        raise InputError(f"{command} needs a sample sheet, and {source._COMMAND} had none.")
    return handed
