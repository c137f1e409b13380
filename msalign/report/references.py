"""The works that a methods paragraph may cite, by how it cites them."""

REFERENCES = {
    "Benjamini and Hochberg (1995)": "Journal of the Royal Statistical Society B 57:289.",
    "Crawford (2006)": "Sources of Variability in a Proteomic Experiment. Brigham Young "
    "University.",
    "Efron (2008)": "Statistical Science 23:1.",
    "Feng et al. (2009)": "Alignment of protein mass spectrometry data by integrated Markov chain "
    "shifting method.",
    "Ryan et al. (1988)": "Nuclear Instruments and Methods in Physics Research B 34:396.",
    "Smyth (2004)": "Statistical Applications in Genetics and Molecular Biology 3:3.",
    "Tan's thesis": "C. S. Tan, on peak detection in SELDI spectra and on integrating "
    "transcriptomic and proteomic data.",
    "Wijayawardana (2011)": "Statistical Methods for Robust Estimation of Differential Protein "
    "Expression. Emory University.",
}
