"""Simulated tables of genes and proteins that share a few hidden factors."""

from __future__ import annotations

import numpy as np
import pandas as pd

from msalign._checks import check_count

# Each table also has factors of these strengths that the other lacks.
_UNSHARED_STRENGTHS = (0.3, 0.3, 0.3)


def paired_omics(
    n_samples: int = 59,
    *,
    n_genes: int = 1000,
    n_proteins: int = 89,
    strengths: tuple[float, ...] = (0.6, 0.4),
    seed: int = 0,
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """Genes and proteins (features by samples), and the true patterns of both, a column a pair.

    1. Each sample gets a normal score on each shared factor, and on three more for each table.
    2. Each factor has a pattern over the table's features. The patterns are orthogonal.
    3. A value is the sum of strength * pattern * score over the factors, plus noise of SD 1.

    Parameters
    ----------
    n_samples
        The samples, which both tables have.
    n_genes, n_proteins
        The features of each table.
    strengths
        One for each shared factor: its typical effect on a feature, against the noise SD of 1.
    seed
        Starts the random draws of scores and noise. The patterns do not depend on it.

    Returns
    -------
    genes, proteins
        Rows GENE1, … or PROT1, …, and columns S001, …. The values are like centred logs.
    patterns
        The genes' rows and then the proteins', with a column 0, 1, … for each shared factor. The
        genes' part of a column has length 1, and so has the proteins'.

    References
    ----------
    The default sizes are those of the simulation in Tan, section 5.3. The patterns and strengths
    are msalign's own; see docs/figures.md, "Genes and proteins".

    Examples
    --------
    >>> from msalign.simulate import paired_omics
    >>> genes, proteins, patterns = paired_omics(20, n_genes=100, n_proteins=30)
    >>> genes.shape, proteins.shape, patterns.shape
    ((100, 20), (30, 20), (130, 2))
    """
    all_strengths = [*strengths, *_UNSHARED_STRENGTHS]
    n_shared, n_factors = len(strengths), len(all_strengths)
    for name, count in (("n_samples", n_samples), ("n_genes", n_genes), ("n_proteins", n_proteins)):
        check_count(count, name, least=n_factors)
    pattern_rng, rng = np.random.default_rng(0), np.random.default_rng([seed, 1])
    samples = [f"S{k + 1:03}" for k in range(n_samples)]
    shared_scores = rng.normal(size=(n_shared, n_samples))
    tables, true_patterns = [], []
    for prefix, n_features in (("GENE", n_genes), ("PROT", n_proteins)):
        unshared_scores = rng.normal(size=(len(_UNSHARED_STRENGTHS), n_samples))
        scores = np.vstack([shared_scores, unshared_scores])
        patterns, _ = np.linalg.qr(pattern_rng.laplace(size=(n_features, n_factors)))
        effects = n_features**0.5 * patterns * all_strengths
        values = effects @ scores + rng.normal(size=(n_features, n_samples))
        names = pd.Index([f"{prefix}{k + 1}" for k in range(n_features)], name="feature")
        tables.append(pd.DataFrame(values, names, samples))
        true_patterns.append(pd.DataFrame(patterns[:, :n_shared], names))
    genes, proteins = tables
    return genes, proteins, pd.concat(true_patterns)
