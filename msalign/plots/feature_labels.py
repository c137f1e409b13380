"""What a plot calls a feature."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from msalign.plots.marks import mark_points


def feature_labels(rows: pd.DataFrame, symbols: pd.Series | None = None) -> list[str]:
    """Each row's gene or compound; else its name, with its m/z and time or its description.

    Where two would be alike, the features' own names tell them apart.
    """
    if symbols is not None and "gene" not in rows:
        genes = rows["feature"].map(symbols)
        rows = rows.assign(gene=genes.where(genes != rows["feature"]))
    labels = [_label(row) for row in rows.to_dict("records")]
    counts = Counter(labels)
    return [
        label if counts[label] == 1 else f"{label} ({feature})"
        for label, feature in zip(labels, rows["feature"], strict=True)
    ]


def mark_rows(ax: Axes, rows: pd.DataFrame, x: str, y: str) -> None:
    """Let each row's point be pointed at. The most telling rows should come first."""
    mark_points(
        ax,
        "row",
        rows["feature"],
        rows[x],
        rows[y],
        labels=lambda at: feature_labels(rows.iloc[at]),
    )


def _label(row: Mapping[Any, Any]) -> str:
    known = {role: cell for role, cell in row.items() if pd.notna(cell) and cell != ""}
    if name := known.get("gene") or known.get("name"):
        return str(name)
    details = []
    if isinstance(known.get("mz"), float | int):
        details.append(f"m/z {known['mz']:.4f}")
    if isinstance(known.get("rt"), float | int):
        details.append(f"{known['rt']:.0f} s")
    detail = ", ".join(details) or known.get("description")
    return f"{row['feature']}: {detail}" if detail else str(row["feature"])
