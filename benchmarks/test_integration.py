import pytest
from sklearn.cross_decomposition import PLSSVD

import msalign
from msalign.simulate import paired_omics

GROUP = "20,000 genes, 8,000 proteins, 60 samples"


@pytest.fixture(scope="module")
def tables():
    return paired_omics(60, n_genes=20_000, n_proteins=8000)[:2]


@pytest.mark.benchmark(group=GROUP)
def test_integrate_with_1000_permutations(benchmark, tables):
    assert benchmark(msalign.integrate, *tables, threads=1).n_significant == 2


@pytest.mark.benchmark(group=GROUP)
def test_one_plssvd_fit(benchmark, tables):
    """It takes many minutes and several GB."""
    fit = benchmark.pedantic(PLSSVD(2, scale=False).fit, [table.T for table in tables])
    assert fit.x_weights_.shape == (20_000, 2)
