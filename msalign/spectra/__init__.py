"""MALDI and SELDI spectra: preparation, m/z alignment, regions, templates and isotopes."""
