"""The works that a methods paragraph may cite, by how it cites them."""

REFERENCES = {
    "Benjamini and Hochberg (1995)": (
        "Controlling the false discovery rate: a practical and powerful approach to multiple "
        "testing. Journal of the Royal Statistical Society B 57:289. "
        "doi:10.1111/j.2517-6161.1995.tb02031.x"
    ),
    "Crawford (2006)": (
        "Sources of Variability in a Proteomic Experiment. Brigham Young University, Theses and"
        " Dissertations 776."
    ),
    "Efron (2008)": (
        "Microarrays, empirical Bayes and the two-groups model. Statistical Science 23:1. "
        "doi:10.1214/07-STS236"
    ),
    "Feng et al. (2009)": (
        "Alignment of protein mass spectrometry data by integrated Markov chain shifting "
        "method, supplementary notes."
    ),
    "Ryan et al. (1988)": (
        "SNIP, a statistics-sensitive background treatment for the quantitative analysis of "
        "PIXE spectra in geoscience applications. Nuclear Instruments and Methods in Physics "
        "Research B 34:396. doi:10.1016/0168-583X(88)90063-8"
    ),
    "Smyth (2004)": (
        "Linear models and empirical Bayes methods for assessing differential expression in "
        "microarray experiments. Statistical Applications in Genetics and Molecular Biology "
        "3:3. doi:10.2202/1544-6115.1027"
    ),
    "Tan's thesis": (
        "C. S. Tan, on peak detection in SELDI spectra and on integrating transcriptomic and "
        "proteomic data."
    ),
    "Wijayawardana (2011)": (
        "Statistical Methods for Robust Estimation of Differential Protein Expression. "
        "Dissertation, Emory University."
    ),
}
