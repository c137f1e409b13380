"""Builds the Cython kernels. Everything else is declared in pyproject.toml."""

import os
import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, find_packages, setup

# MSALIGN_BOUNDSCHECK=1 builds kernels that raise IndexError instead of reading out of bounds.
CHECKED = os.environ.get("MSALIGN_BOUNDSCHECK") == "1"

# Fused multiply-add is off so that the vector and portable paths round alike.
# No kernel reads errno or traps, and saying so lets square roots and choices vectorise.
UNIX_FLAGS = ["-O3", "-ffp-contract=off", "-fno-math-errno", "-fno-trapping-math", "-g0"]
FLAGS = ["/O2"] if sys.platform == "win32" else UNIX_FLAGS

JOBS = min(os.cpu_count() or 1, 4)

kernels = [
    Extension(f"msalign._kernels.{source.stem}", [source.as_posix()], extra_compile_args=FLAGS)
    for source in sorted(Path("msalign/_kernels").glob("*.pyx"))
]

setup(
    packages=[
        *find_packages(include=["msalign", "msalign.*"]),
        *(f"msalign.{name}" for name in find_packages(include=["widgets*", "notebooks"])),
    ],
    package_dir={"msalign.widgets": "widgets", "msalign.notebooks": "notebooks"},
    package_data={"": ["py.typed", "*.pyi", "templates/*", "*.css", "scripts/*.js", "*.ipynb"]},
    options={"build_ext": {"parallel": JOBS}},
    ext_modules=cythonize(
        kernels,
        nthreads=JOBS if sys.platform == "linux" else 0,  # Elsewhere, workers rerun this file.
        build_dir="build/checked" if CHECKED else "build/cython",
        compiler_directives={
            "language_level": 3,
            "boundscheck": CHECKED,
            "initializedcheck": CHECKED,
            "wraparound": False,
            "cdivision": True,
        },
    ),
)
