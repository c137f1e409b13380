# Each target makes the virtual environment that it needs, and rebuilds it when the build changes.
PYTHON ?= python3
BUILD := pyproject.toml setup.py $(wildcard msalign/_kernels/*.pyx msalign/_kernels/*.pxi)

.PHONY: demo notebooks test simulations bench

demo: .venv/installed
	.venv/bin/msalign demo -o msalign-demo

notebooks: .venv/installed
	.venv/bin/pip install --quiet "jupyterlab>=4.2"
	.venv/bin/msalign notebooks

test: .venv-test/installed
	.venv-test/bin/ruff check .
	.venv-test/bin/ruff format --check .
	.venv-test/bin/mypy
	OPENBLAS_NUM_THREADS=1 .venv-test/bin/pytest -n 2 -m "not long"

simulations: .venv-test/installed
	OPENBLAS_NUM_THREADS=1 .venv-test/bin/pytest -n 2 -m long -rP

bench: .venv-test/installed
	.venv-test/bin/pytest benchmarks --benchmark-columns=min,median

.venv/installed: $(BUILD)
	$(PYTHON) -m venv .venv
	.venv/bin/pip install --quiet --editable .
	touch $@

.venv-test/installed: $(BUILD)
	$(PYTHON) -m venv .venv-test
	.venv-test/bin/pip install --quiet --editable ".[test]"
	touch $@
