"""Colours, axes, labels and legends that all plots share."""

from collections.abc import Iterable, Mapping

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import to_hex

INK, GREY, PALE, FAINT = "#1f2933", "#7b8794", "#b8c0c9", "#e4e7eb"
BLUE, ORANGE = "#1f6fb2", "#d9730d"
VERDICT_COLOURS = {"good": "#1b7f4d", "doubtful": "#b7791f", "poor": "#c53030", "unknown": GREY}

TINY = 1e-300  # Stands in for zero under a logarithm or in a divisor.

_PALETTE = [BLUE, ORANGE, "#1b9e77", "#b5489b", "#56b4e9", "#8c6d31", "#7060c8", "#a6a600"]
_MOST_IN_LEGEND = 12


def styled_axes(ax: Axes | None, xlabel: str = "", ylabel: str = "", title: str = "") -> Axes:
    """Style and label the given axes, or those of a new pyplot figure."""
    if ax is None:
        from matplotlib import pyplot

        _, ax = pyplot.subplots(figsize=(8, 4), layout="constrained")
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(GREY)
    ax.tick_params(color=GREY, labelcolor=INK, labelsize=9)
    ax.set_xlabel(xlabel, color=INK)
    ax.set_ylabel(ylabel, color=INK)
    if title:
        ax.set_title(safe_label(title), loc="left", fontsize=10.5, color=INK)
    return ax


def text_scale(figure: object) -> float:
    """By how much its text will be shrunk once it is drawn."""
    return float(getattr(figure, "text_scale", 1))


def safe_label(text: object, max_length: int = 70) -> str:
    """A user's text, shortened in the middle if long, and safe from being read as a formula."""
    text = str(text)
    if len(text) > max_length:
        start, end = text[: max_length // 2 - 1], text[-max_length // 2 :]
        text = f"{start}…{end}"
    return text.replace("$", r"\$")


def colours_for(names: Iterable[str]) -> dict[str, str]:
    """Distinct colours for a few names, or a ramp in their order for many."""
    names = list(names)
    if len(names) <= len(_PALETTE):
        return dict(zip(names, _PALETTE, strict=False))
    ramp = colormaps["viridis"](np.linspace(0, 0.92, len(names)))
    return {name: to_hex(colour) for name, colour in zip(names, ramp, strict=True)}


def add_legend(ax: Axes, entries: Mapping[str, Artist], *, outside: bool = True) -> None:
    """Name the artists; of many, an even sample."""
    names = list(entries)
    if not names:
        return
    positions = np.linspace(0, len(names) - 1, min(len(names), _MOST_IN_LEGEND)).astype(int)
    shown = [names[position] for position in positions]
    legend = ax.legend(
        [entries[name] for name in shown],
        [""] * len(shown),
        title=f"{len(shown)} of {len(names)}" if len(shown) < len(names) else None,
        title_fontsize=8.5,
        frameon=False,
        fontsize=8.5,
        loc="upper left" if outside else "best",
        bbox_to_anchor=(1, 1) if outside else None,
    )
    # Set afterwards, because matplotlib hides a label that starts with an underscore.
    for text, name in zip(legend.get_texts(), shown, strict=True):
        text.set_text(safe_label(name, 28))


def add_colour_bar(ax: Axes, coloured: ScalarMappable, label: str) -> None:
    """Put the scale of an image's or a scatter's colours to the right of the axes."""
    bar_axes = ax.inset_axes((1.02, 0, 0.025, 1))
    ax.figure.colorbar(coloured, cax=bar_axes, label=label).outline.set_visible(False)


def explain_empty(ax: Axes, reason: str) -> Axes:
    """Say in the middle of the axes why there is nothing to draw."""
    ax.text(0.5, 0.5, safe_label(reason), ha="center", color=GREY, transform=ax.transAxes)
    return ax
