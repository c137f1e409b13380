"""Colours, axes and legends that all plots share."""

import re
from collections.abc import Iterable, Iterator, Mapping
from itertools import combinations

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_hex

from msalign._arrays import Floats

INK, GREY, FAINT, BLUE, ORANGE = "#1f2933", "#7b8794", "#e4e7eb", "#1f6fb2", "#d9730d"
VERDICT_COLOURS = {"good": "#1b7f4d", "doubtful": "#b7791f", "poor": "#c53030", "unknown": GREY}

_PALETTE = [BLUE, ORANGE, "#1b9e77", "#b5489b", "#56b4e9", "#8c6d31", "#7060c8", "#a6a600"]
_MOST_IN_LEGEND = 12


def axes(ax: Axes | None, xlabel: str = "", ylabel: str = "", title: str = "") -> Axes:
    """Style the given axes, or those of a new pyplot figure."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(8, 4), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(GREY)
    ax.tick_params(color=GREY, labelcolor=INK, labelsize=9)
    ax.set_xlabel(xlabel, color=INK)
    ax.set_ylabel(ylabel, color=INK)
    if title:
        ax.set_title(literal(title), loc="left", fontsize=10.5, color=INK)
    return ax


def literal(text: object, most: int = 70) -> str:
    """A user's text, shortened if long, and safe from being read as a formula."""
    text = str(text)
    if len(text) > most:
        text = f"{text[: most // 2 - 1]}…{text[-most // 2 :]}"
    return text.replace("$", r"\$")


def colours(names: Iterable[str]) -> dict[str, str]:
    """Distinct colours for a few names, or a ramp in their order for many."""
    names = list(names)
    if len(names) <= len(_PALETTE):
        return dict(zip(names, _PALETTE, strict=False))
    ramp = colormaps["viridis"](np.linspace(0, 0.92, len(names)))
    return {name: to_hex(colour) for name, colour in zip(names, ramp, strict=True)}


def legend(ax: Axes, entries: Mapping[str, Artist], *, outside: bool = True) -> None:
    """Name the artists; of many, an even sample."""
    names = list(entries)
    if not names:
        return
    shown = np.linspace(0, len(names) - 1, min(len(names), _MOST_IN_LEGEND)).astype(int)
    box = ax.legend(
        [entries[names[k]] for k in shown],
        ["" for _ in shown],
        title=f"{len(shown)} of {len(names)}" if len(shown) < len(names) else None,
        title_fontsize=8.5,
        frameon=False,
        fontsize=8.5,
        loc="upper left" if outside else "best",
        bbox_to_anchor=(1, 1) if outside else None,
    )
    # Set afterwards, because matplotlib hides a label that starts with an underscore.
    for text, k in zip(box.get_texts(), shown, strict=True):
        text.set_text(literal(names[k], 28))


def note(ax: Axes, text: str) -> Axes:
    """Say why there is nothing to draw."""
    ax.text(0.5, 0.5, literal(text), ha="center", color=GREY, transform=ax.transAxes)
    return ax


def thin(x: Floats, y: Floats, most: int = 1500) -> tuple[Floats, Floats]:
    """At most about `most` points of a trace, keeping the low and the high of each stretch."""
    size = -(-2 * len(x) // most)
    if size <= 2:
        return x, y
    blocks = np.pad(y, (0, -len(y) % size), mode="edge").reshape(-1, size)
    starts = size * np.arange(len(blocks))
    kept = [starts + blocks.argmin(axis=1), starts + blocks.argmax(axis=1), [0, len(y) - 1]]
    rows = np.unique(np.concatenate(kept))
    return x[rows], y[rows]


def some(frame: pd.DataFrame, most: int = 4000) -> pd.DataFrame:
    """An even sample of rows, enough for a scatter plot."""
    return frame.iloc[:: max(-(-len(frame) // most), 1)]


def pair_grid(ax: Axes, names: list[str], prefix: str = "") -> Iterator[tuple[str, str, Axes]]:
    """Fill the axes with a lower triangle of small ones, and yield each with its two names."""
    ax.set_axis_off()
    size, short = 1 / (len(names) - 1), _telling_parts(names, 12)
    for (column, x), (row, y) in combinations(enumerate(names), 2):
        box = (column * size + 0.07, 1 - row * size + 0.1 * size, 0.86 * size - 0.02, 0.82 * size)
        last_row, first_column = row == len(names) - 1, column == 0
        labels = (prefix + literal(short[x], 16)) * last_row, literal(short[y], 12) * first_column
        cell = axes(ax.inset_axes(box), *labels)
        cell.locator_params(nbins=3)
        cell.tick_params(labelbottom=last_row, labelleft=first_column)
        yield x, y, cell


def _telling_parts(names: list[str], room: int) -> dict[str, str]:
    """Names that are too long, without the words that all of them start or end with."""
    words = [re.split(r"(?<=[\W_])", str(name)) for name in names]
    for end in (-1, 0):
        while (
            max(len("".join(own)) for own in words) > room
            and min(map(len, words)) > 1
            and len({own[end] for own in words}) == 1
        ):
            words = [own[:-1] if end else own[1:] for own in words]
    return {name: "".join(own).rstrip(" _.") for name, own in zip(names, words, strict=True)}
