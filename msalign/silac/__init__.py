"""SILAC protein ratios. Ratios are log2(heavy / light) throughout."""
