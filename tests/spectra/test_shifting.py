import numpy as np
import pytest

import msalign

MZ = np.linspace(5500, 5540, 100)
ALPHA = np.array([0, 0, -0.25, 0.25, -0.5, 0.5, -0.75, 0.75, -1, 1])
BETA = np.repeat([1, 1.25, 1.5, 1.75, 2], 2)


def shape(mz, extra):
    peaks = [(5509, 3.0), (5519, 2.0), (5530, 1.5 * extra)]
    return sum(height * np.exp(-0.5 * ((mz - at) / 2) ** 2) for at, height in peaks)


def two_groups(rng):
    """Table 1 of Feng et al.: the shift is a twice-summed chain of jumps of 0.005 Da."""
    shifts = 0.005 * rng.choice([-1, 0, 1], (20, 100), p=[0.1, 0.8, 0.1]).cumsum(1).cumsum(1)
    clean = shape(MZ - shifts, np.repeat([1, 0], 10)[:, None])
    y = np.tile(ALPHA, 2)[:, None] + np.tile(BETA, 2)[:, None] * clean
    return y + rng.normal(0, 0.1, y.shape), shifts


@pytest.mark.long
def test_the_two_group_simulation():
    rng, groups = np.random.default_rng(0), np.repeat(["a", "b"], 10)
    fits = [
        msalign.markov_shifting(
            MZ, two_groups(rng)[0], groups=groups, bandwidth_da=5**0.5, threads=1
        )
        for _ in range(500)
    ]
    alpha = np.abs(np.mean([f.alpha for f in fits], axis=0) - np.tile(ALPHA, 2)).max()
    beta = np.abs(np.mean([f.beta for f in fits], axis=0) - np.tile(BETA, 2)).max()
    sigma = np.mean([f.sigma for f in fits])
    a, b = (np.mean([f.shapes[g][(MZ > 5526) & (MZ < 5534)].max() for f in fits]) for g in "ab")
    print(
        f"two groups: alpha {alpha:.4f}, beta {beta:.4f}, sigma {sigma:.4f}, peak {a:.2f} {b:.2f}"
    )
    assert max(alpha, beta) <= 0.02
    assert sigma <= 0.125
    assert a == pytest.approx(1.5, abs=0.15)
    assert b < 0.15


def test_shifts_are_recovered_where_there_are_peaks():
    y, truth = two_groups(np.random.default_rng(1))
    fit = msalign.markov_shifting(MZ, y[:10])
    truth = truth[:10] - truth[:10].mean(axis=0)
    at = np.searchsorted(MZ, [5509, 5519, 5530])
    assert np.std((fit.shifts - truth)[:, at]) < 0.2 * np.std(truth[:, at])
    assert fit.shift_sd[:, at].mean() < fit.shift_sd[:, -1].mean()
    assert fit.history["sigma"].iloc[-1] < fit.history["sigma"].iloc[0] / 2


@pytest.mark.parametrize("order", [1, 2])
def test_a_given_chain(order):
    y, _ = two_groups(np.random.default_rng(2))
    table = np.broadcast_to([0.2, 0.6, 0.2], (3,) * (order + 1))
    assert msalign.markov_shifting(MZ, y[:10], transitions=table).sigma < 0.125
    with pytest.raises(msalign.InputError, match="sum to 1"):
        msalign.markov_shifting(MZ, y, transitions=2 * table)
