"""What a plot calls a feature."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from msalign.plots.marks import mark_points
from msalign.plots.style import PALE, safe_label, text_scale

_NAMED_HITS = 6  # On each side.
_ROOMY_INCHES = 7
_LEGEND_INCHES, _ABOVE_INCHES = 0.8, 0.3
_LONGEST = {True: 12, False: 32}  # A name, by whether the plot is narrow.
_LETTER_INCHES, _LINE_INCHES = 0.072, 0.16
_BESIDE = 1.1  # Names start at this multiple of the points' reach.
_LEAST_POINTS_SHARE = 0.35  # Of the plot's width.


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


def name_hits(ax: Axes, hits: pd.DataFrame, reach: float) -> None:
    """Name a volcano's clearest, in a column on each side of the points, which lie within `reach`.

    `hits` has x and y. The x axis is made as wide as the names need.
    """
    figure = ax.get_figure()
    assert figure is not None
    width_in = ax.get_position().width * figure.bbox.width / figure.dpi
    height_in = ax.get_position().height * figure.bbox.height / figure.dpi
    sides = [hits[np.sign(hits["x"]) == sign].nlargest(_NAMED_HITS, "y") for sign in (-1, 1)]
    is_narrow = bool(width_in < _ROOMY_INCHES)
    names = [_short_labels(side) if is_narrow else feature_labels(side) for side in sides]
    names = [[safe_label(name, _LONGEST[is_narrow]) for name in side] for side in names]
    if is_narrow:
        _move_legend_above(ax)
    else:
        width_in -= _LEGEND_INCHES
    letter = _LETTER_INCHES * text_scale(figure) / width_in
    shares = [letter * max(map(len, side), default=0) for side in names]
    if sum(shares) > 1 - _LEAST_POINTS_SHARE:  # The side with the weaker hits gives way.
        weaker = int(sides[1]["y"].sum() < sides[0]["y"].sum())
        sides[weaker], names[weaker], shares[weaker] = sides[weaker][:0], [], 0
    whole = 2 * _BESIDE * reach / max(1 - sum(shares), _LEAST_POINTS_SHARE)
    ax.set_xlim(-_BESIDE * reach - shares[0] * whole, _BESIDE * reach + shares[1] * whole)

    top = ax.get_ylim()[1]
    step = top * _LINE_INCHES * text_scale(figure) / (height_in - _ABOVE_INCHES)
    for sign, side, labels in zip((-1, 1), sides, names, strict=True):
        edge, height = sign * _BESIDE * reach, top + step / 2
        for label, x, y in zip(labels, side["x"], side["y"], strict=True):
            height = min(max(y, step * len(side)), height - step)
            ax.plot([x, edge], [y, height], color=PALE, linewidth=0.5, zorder=1)
            alignment = "left" if sign > 0 else "right"
            ax.text(edge, height, label, ha=alignment, va="center", size=8).set_in_layout(False)


def _move_legend_above(ax: Axes) -> None:
    old = ax.get_legend()
    if old is not None:
        labels = [text.get_text() for text in old.get_texts()]
        handles = [handle for handle in old.legend_handles if handle is not None]
        place: dict[str, Any] = {
            "loc": "lower left",
            "bbox_to_anchor": (0, 1),
            "borderpad": 0,
            "handletextpad": 0,
        }
        ax.legend(handles, labels, ncols=len(labels), frameon=False, fontsize=8.5, **place)


def _short_labels(rows: pd.DataFrame) -> list[str]:
    """The gene or the name alone, or else the m/z."""
    labels = []
    for row in rows.to_dict("records"):
        known = {role: cell for role, cell in row.items() if pd.notna(cell) and cell != ""}
        mz = known.get("mz")
        by_mass = f"m/z {mz:.3f}" if isinstance(mz, float) else row["feature"]
        labels.append(str(known.get("gene") or known.get("name") or by_mass))
    return labels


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
