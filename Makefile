# Each target makes the virtual environment that it needs, and rebuilds it when the build changes.
PYTHON ?= python3
BUILD := pyproject.toml setup.py $(wildcard msalign/_kernels/*.pyx msalign/_kernels/*.pxi)

# The folder with what each release promised. It is not part of the repository.
RELEASED ?= $(abspath ../shared/released)

.PHONY: demo notebooks test lint release-check simulations bench lower-bounds api test-dependencies test-build

demo: .venv/installed
	@echo "Running every workflow on simulated data."
	.venv/bin/msalign demo -o msalign-demo

notebooks: .venv/installed
	.venv/bin/pip install --quiet "jupyterlab>=4.2"
	.venv/bin/msalign notebooks

test: .venv-test/installed
	$(MAKE) -j 2 lint release-check
	OPENBLAS_NUM_THREADS=1 .venv-test/bin/pytest -n 2 --dist worksteal -m "not long"

lint: .venv-test/installed
	.venv-test/bin/ruff check .
	.venv-test/bin/ruff format --check .
	.venv-test/bin/mypy

release-check: export PATH := $(CURDIR)/.venv-test/bin:$(PATH)
release-check: .venv-test/installed
ifneq ($(wildcard $(RELEASED)/check.py),)
	scratch=$$(mktemp -d) && trap 'rm -rf "$$scratch"' EXIT && cd "$$scratch" && \
		python "$(RELEASED)/check.py" names 0.2.0 && python "$(RELEASED)/check.py" files 0.2.0
else
	@echo "The release checks are skipped: there is no $(RELEASED)/check.py."
endif

simulations: .venv-test/installed
	OPENBLAS_NUM_THREADS=1 .venv-test/bin/pytest -n 2 -m long -rP

bench: .venv-test/installed
	.venv-test/bin/pytest benchmarks --benchmark-columns=min,median

api: .venv-test/installed
	.venv-test/bin/python docs/api_page.py > docs/api.md

# The tests, with the oldest version of each dependency that pyproject.toml allows.
lower-bounds:
	$(PYTHON) -m venv --clear .venv-oldest
	.venv-oldest/bin/python .ci/requirements.py --oldest test > .venv-oldest/requirements.txt
	.venv-oldest/bin/pip install --quiet --requirement .venv-oldest/requirements.txt
	.venv-oldest/bin/pip install --quiet --no-deps --editable .
	OPENBLAS_NUM_THREADS=1 .venv-oldest/bin/pytest -n 2 --dist worksteal -m "not long"

.venv/installed: $(BUILD)
	@echo "Step 1 of 3: making a Python environment in .venv."
	@$(PYTHON) -m venv .venv
	@echo "Step 2 of 3: downloading the libraries that msalign needs."
	@.venv/bin/python .ci/requirements.py > .venv/requirements.txt
	@.venv/bin/pip install --quiet --requirement .venv/requirements.txt
	@echo "Step 3 of 3: compiling msalign's kernels. This takes a few minutes, and only once."
	@.venv/bin/pip install --quiet --no-deps --editable .
	touch $@

# The tests import a small part of what they install, so Python compiles it as needed and keeps it.
unexport PYTHONDONTWRITEBYTECODE
.venv-test/installed: $(BUILD)
	$(PYTHON) -m venv .venv-test
	$(MAKE) -j 2 test-dependencies test-build
	touch $@

# Fetching takes about as long as compiling the kernels, so the two go side by side.
test-dependencies:
	.venv-test/bin/python .ci/requirements.py test > .venv-test/requirements.txt
	.venv-test/bin/pip install --quiet --no-compile --requirement .venv-test/requirements.txt

test-build:
	.venv-test/bin/pip install --quiet --no-deps --editable .
