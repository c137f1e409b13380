import numpy as np
import pytest
from scipy.signal import savgol_filter

from msalign import InputError, smooth_traces, xic_areas


@pytest.mark.parametrize(("window", "order"), [(9, 3), (5, 2), (21, 4), (1, 0)])
def test_even_traces_match_scipy(window, order):
    rng = np.random.default_rng(0)
    traces = [(3 + 0.7 * np.arange(n), rng.normal(size=n)) for n in range(max(window, 2), 70)]
    smoothed, areas = (f(traces, window=window, order=order) for f in (smooth_traces, xic_areas))
    for k, (times, values) in enumerate(traces):
        expected = savgol_filter(values, window, order)
        assert smoothed[k][1] == pytest.approx(expected, abs=1e-10)
        assert areas[k] == pytest.approx(np.trapezoid(expected, times), abs=1e-10)


@pytest.mark.parametrize("n", [2, 3, 5, 8, 9, 30])
def test_uneven_and_short_traces_are_fitted_in_time(n):
    rng = np.random.default_rng(n)
    times, values = np.cumsum(rng.uniform(0.2, 2, n)), rng.normal(size=n)
    starts = np.clip(np.arange(n) - 4, 0, max(n - 9, 0))
    expected = [
        np.polyfit(times[s : s + 9] - t, values[s : s + 9], min(3, n - 1))[-1]
        for s, t in zip(starts, times, strict=True)
    ]
    assert smooth_traces([(times, values)])[0][1] == pytest.approx(expected, abs=1e-10)
    assert xic_areas([(times, values)]) == pytest.approx([np.trapezoid(expected, times)])


def test_empty_single_and_repeated_times_have_no_area():
    assert xic_areas([([], []), ([1], [5]), ([2, 2, 2], [1, 5, 1])]).tolist() == [0, 0, 0]


def test_bad_input_is_named():
    with pytest.raises(InputError, match="odd"):
        xic_areas([([1], [1])], window=8)
    with pytest.raises(InputError, match="in order"):
        xic_areas([([2, 1], [1, 1])])
