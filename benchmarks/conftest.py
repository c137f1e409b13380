"""Benchmarks run on one thread, ours and the peer's alike."""

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
