"""From the time errors of independent ions to a verdict, as an equivalence test."""

from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import bdtr

from msalign._arrays import Floats

Verdict = Literal["good", "doubtful", "poor", "unknown"]

MARGIN_WIDTHS = 0.5
_LEAST_IONS = 6  # Fewer cannot give a 95 % interval for a median.
_SECTION_IONS = 12
_LOCAL_WIDTHS = 0.7
_SECTION_COLUMNS = (
    "start_s", "end_s", "n_expected", "n_ions", "shift_s", "residual_s", "residual_lower_s",
    "residual_upper_s", "verdict",
)  # fmt: skip


@dataclass(frozen=True, eq=False)
class TimeError:
    """How far a run's ions still lie from the reference's.

    Attributes
    ----------
    residual_s, lower_s, upper_s
        The median absolute error and its distribution-free 95 % interval.
    p_equivalence
        For the null hypothesis that this median is half a peak width or more.
    ions
        A row an ion: mz, rt, rt_reference, error_s.
    sections
        The same figures for consecutive parts of the gradient.
    """

    verdict: Verdict
    reason: str
    residual_s: float = np.nan
    lower_s: float = np.nan
    upper_s: float = np.nan
    peak_width_s: float = np.nan
    p_equivalence: float = np.nan
    ions: pd.DataFrame = field(
        default_factory=lambda: pd.DataFrame(
            columns=["mz", "rt", "rt_reference", "error_s"], dtype=float
        ),
        repr=False,
    )
    sections: pd.DataFrame = field(
        default_factory=lambda: pd.DataFrame(columns=_SECTION_COLUMNS), repr=False
    )

    def columns(self) -> dict[str, object]:
        return {
            "verdict": self.verdict,
            "residual_s": self.residual_s,
            "residual_lower_s": self.lower_s,
            "residual_upper_s": self.upper_s,
            "residual_widths": self.residual_s / self.peak_width_s,
            "p_equivalence": self.p_equivalence,
            "n_ions": len(self.ions),
            "reason": self.reason,
        }


def judge(ions: pd.DataFrame, expected: Floats, width_s: float) -> TimeError:
    """Judge the ions' `error_s`. `expected` has the reference times of all the ions looked for."""
    ions = ions.sort_values("rt_reference", kind="stable", ignore_index=True)
    times, errors = ions["rt_reference"].to_numpy(), ions["error_s"].to_numpy()
    median, lower, upper = _median_interval(np.abs(errors))
    found = TimeError("unknown", "", median, lower, upper, width_s, ions=ions)
    if len(ions) < _LEAST_IONS:
        return replace(
            found,
            reason=f"Only {len(ions)} ions could be compared with the reference, "
            f"and a verdict needs {_LEAST_IONS}.",
        )

    sections = _sections(times, errors, expected, width_s)
    verdict = _grade(lower, upper, width_s)
    reason = (
        f"Ions typically lie {_seconds(median)} ({median / width_s:.2f} peak widths) "
        "from their place in the reference"
    )
    if verdict == "poor":
        reason += ": too far to match peaks by time."
    elif verdict == "doubtful":
        reason += f", and it may be as much as {_seconds(upper)}; good is under half a width."
    elif flaw := _local_flaw(times, errors, sections, width_s):
        verdict, reason = "doubtful", f"{reason}, but {flaw}."
    else:
        reason += f". No stretch from {times[0]:.0f} to {times[-1]:.0f} s stands out."
    beyond = int((np.abs(errors) >= MARGIN_WIDTHS * width_s).sum())
    p_value = float(bdtr(beyond, len(errors), 0.5))
    return replace(found, verdict=verdict, reason=reason, p_equivalence=p_value, sections=sections)


def _seconds(value: float) -> str:
    return f"{value:.0f} s" if value >= 10 else f"{value:.1f} s" if value >= 1 else f"{value:.2f} s"


def _median_interval(values: Floats) -> tuple[float, float, float]:
    n = len(values)
    if n < _LEAST_IONS:
        return float(np.median(values)) if n else np.nan, np.nan, np.nan
    ordered = np.sort(values)
    rank = int(np.searchsorted(bdtr(np.arange(n // 2), n, 0.5), 0.025)) - 1
    return float(np.median(values)), float(ordered[rank]), float(ordered[n - 1 - rank])


def _grade(lower: float, upper: float, width_s: float) -> Verdict:
    if np.isnan(upper):
        return "unknown"
    if upper < MARGIN_WIDTHS * width_s:
        return "good"
    return "poor" if lower > width_s else "doubtful"


def _sections(times: Floats, errors: Floats, expected: Floats, width_s: float) -> pd.DataFrame:
    count = int(np.clip(len(times) // _SECTION_IONS, 1, 10))
    cuts = np.quantile(expected, np.linspace(0, 1, count + 1))
    found, sought = (np.searchsorted(cuts[1:-1], values) for values in (times, expected))
    rows = []
    for k in range(count):
        own = errors[found == k]
        median, lower, upper = _median_interval(np.abs(own))
        shift = np.median(own) if len(own) else np.nan
        counts = (sought == k).sum(), len(own)
        grade = _grade(lower, upper, width_s)
        rows.append((cuts[k], cuts[k + 1], *counts, shift, median, lower, upper, grade))
    return pd.DataFrame(rows, columns=_SECTION_COLUMNS)


def _local_flaw(times: Floats, errors: Floats, sections: pd.DataFrame, width_s: float) -> str:
    """A stretch of the gradient that the overall median hides, in words, or nothing."""
    size = min(max(7, len(errors) // 30), len(errors))
    neighbours = np.sort(sliding_window_view(errors, size))
    middle = np.abs(neighbours[:, size // 2])
    # Two thirds of neighbouring ions must be off by about as much, which wrong matches seldom are.
    alike = np.abs(neighbours - neighbours[:, size // 2, None]) < middle[:, None] / 2
    lasting = times[size - 1 :] - times[: len(middle)] > width_s
    agreed = middle * ((alike.mean(axis=1) >= 2 / 3) & lasting)
    worst = int(np.argmax(agreed))
    if agreed[worst] >= _LOCAL_WIDTHS * width_s:
        where = f"between {times[worst]:.0f} and {times[worst + size - 1]:.0f} s"
        return f"{where} they are off by {_seconds(middle[worst])}"
    # The ends of a gradient have few ions. Three that agree are enough there.
    for end, where in (
        (errors[:3], f"up to {times[2]:.0f}"),
        (errors[-3:], f"from {times[-3]:.0f}"),
    ):
        if np.abs(end).min() > max(width_s, 2 * np.ptp(end)):
            return f"{where} s they are off by {_seconds(abs(np.median(end)))}"
    usual_share = len(errors) / sections["n_expected"].sum()
    for start, end, expected, found, _, median, lower, _, _ in sections.to_numpy():
        where = f"between {start:.0f} and {end:.0f} s"
        if found < 0.25 * usual_share * expected:
            return f"{where} too few of the reference's ions were found to tell"
        if lower >= MARGIN_WIDTHS * width_s:
            return f"{where} they scatter by {_seconds(median)}"
    return ""
