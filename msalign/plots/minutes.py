"""Retention times in minutes, on a plot that was drawn in seconds."""

import re
from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import AutoLocator, FuncFormatter

_RETENTION_TIME = re.compile(r"(?i)(.*retention time.*) \(s\)")
_SECONDS = re.compile(r", (\d+) s\b")  # As in a feature's label.


class _MinuteLocator(AutoLocator):
    def tick_values(self, vmin: float, vmax: float) -> Sequence[float]:
        return list(60 * np.asarray(super().tick_values(vmin / 60, vmax / 60)))


def show_minutes(figure: Figure) -> None:
    for ax in figure.axes:
        if found := _RETENTION_TIME.fullmatch(ax.get_xlabel()):
            ax.xaxis.set_major_locator(_MinuteLocator())
            ax.xaxis.set_major_formatter(FuncFormatter(lambda seconds, _: f"{seconds / 60:g}"))
            ax.xaxis.label.set_text(f"{found[1]} (min)")
        for text in ax.texts:
            text.set_text(label_in_minutes(text.get_text()))
        if title := ax.get_title("left"):
            ax.set_title(label_in_minutes(title), loc="left", fontsize=10.5)


def label_in_minutes(label: str) -> str:
    return _SECONDS.sub(lambda found: f", {int(found[1]) / 60:.2f} min", label)
