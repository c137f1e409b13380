import numpy as np
import pytest

import msalign
from msalign._kernels import gibbs
from msalign.silac.replicates.sampler import ReplicateSampler

RNG = np.random.default_rng(0)


def numpy_sweep(y, squares, mixture, beta, random, latent, rho2, out, vector):
    """The kernel's updates, in its precision, on whole arrays."""
    mu, xi, omega = latent
    own, between = squares * omega, rho2 * xi
    weights = 1 / (own + between)
    variance = 1 / weights.sum(axis=0)
    mean = (weights * y).sum(axis=0) * variance
    share, centres, widths = mixture[:, :, None]
    w = 1 / (variance + widths)
    below = (share * np.sqrt(w) * np.exp(-np.minimum(0.5 * (mean - centres) ** 2 * w, 60))).cumsum(
        0
    )
    part = (below[:-1] < RNG.random(len(mean), "f4") * below[-1]).sum(axis=0)
    centre, width = mixture[1:, part]
    w = width / (width + variance)
    theta = centre + w * (mean - centre) + np.sqrt(w * variance) * RNG.standard_normal(len(w), "f4")
    w = between * weights
    d = w * (y - theta) + np.sqrt(w * own) * RNG.standard_normal(y.shape, "f4")
    mu[:] = theta + d
    xi[:] = (5 + d**2 / rho2) / (2 * RNG.standard_gamma(3, y.shape, "f4"))
    omega[:] = (5 + (y - mu) ** 2 / squares) / (2 * RNG.standard_gamma(3, y.shape, "f4"))
    rho2[:] = (beta + (d**2 / xi).sum(axis=0) / 2) / RNG.standard_gamma(
        2 + len(y) / 2, len(w.T), "f4"
    )
    out[:] = theta, mean, variance, below[0] / below[-1], part


SHEET = {
    "experiment": ["18_M_4", "4_18_M", "M_4_18"],
    "light": ["18h", "4h", "mock"],
    "medium": ["mock", "18h", "4h"],
    "heavy": ["4h", "mock", "18h"],
}


@pytest.fixture(scope="module")
def model():
    rng = np.random.default_rng(1)
    y = rng.choice([0, 0, 0, 2.0], (3685, 1)) + 0.3 * rng.standard_t(5, (3685, 3))
    return ReplicateSampler.of(y, np.full(y.shape, 0.2), np.zeros(y.shape))


@pytest.mark.benchmark(group="one chain of 750 sweeps, 3,685 proteins in 3 replicates")
@pytest.mark.parametrize("sweep", [gibbs.sweep, numpy_sweep], ids=["msalign", "numpy"])
def test_sampler(benchmark, model, sweep):
    null = benchmark(model.sample, 500, np.random.default_rng(0), sweep)[:, 3].mean(axis=0)
    other = model.sample(500, np.random.default_rng(1))[:, 3].mean(axis=0)
    assert np.abs(null - other).mean() < 0.005


@pytest.mark.benchmark(group="the Sindbis lysate, from its file")
@pytest.mark.parametrize(
    "options",
    [{"channels": {"18_M_4": "L/M", "4_18_M": "M/H", "M_4_18": "H/L"}}, {"samples": SHEET}],
    ids=["one ratio", "sheet"],
)
def test_lysate(benchmark, data, options):
    file = data / "silac-sinv/WCL_peptides_clean.tsv.gz"
    assert (
        len(benchmark.pedantic(msalign.quantify_proteins, [file], options, rounds=2).proteins)
        > 3000
    )
