PYTHON ?= python3
VENV ?= .venv
CORES ?= 8
export PATH := $(abspath $(VENV))/bin:$(PATH)
BIN := $(VENV)/bin
# SAMPLE selects the wage sample, and CONFIG names a file with your own settings.
export SAMPLE CONFIG
OPTIONS := --cores $(CORES) $(if $(CONFIG),--configfile "$$CONFIG") $(if $(SAMPLE),--config "sample=$$SAMPLE")
# Two workers share the processors, and their tests free and take the same memory again and again.
TEST_ENVIRONMENT := OPENBLAS_NUM_THREADS=1 MALLOC_TRIM_THRESHOLD_=33554432 MALLOC_MMAP_THRESHOLD_=33554432
OLDEST := $(VENV)/oldest

.PHONY: all replication wage-samples kept-table install test test-tex test-library test-oldest notebooks notebook-outputs site manual pdfs bench lock

all replication: install
	@$(BIN)/snakemake $@ $(OPTIONS)

# Downloads the two public wage samples, and then builds the replication with them.
wage-samples: install
	@$(BIN)/snakemake wage_samples $(OPTIONS)

# Fits the sample morg8385 with the default settings, for the runs that do not have its file.
kept-table: install
	$(BIN)/python workflow/renew_kept_table.py

$(VENV)/installed: install

install:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "endocf needs Python 3.11 or later: make PYTHON=python3.11")'
	@$(PYTHON) workflow/install.py $(VENV)

test: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(TEST_ENVIRONMENT) $(BIN)/pytest -n 2 --dist loadgroup

# Only the tests that compile the PDFs. `make test` skips them on a machine without TeX.
test-tex: install
	@command -v latexmk >/dev/null || { echo "These tests need latexmk and pdflatex."; exit 1; }
	$(TEST_ENVIRONMENT) $(BIN)/pytest -n 2 --dist loadgroup -m tex

test-library: install
	$(TEST_ENVIRONMENT) $(BIN)/pytest -n 2 tests/library

# The readers and the fits of each release, at the lowest versions that pyproject.toml allows.
# Those versions have wheels for Python 3.11 and 3.12, and use deprecated parts of one another.
test-oldest: install
	$(BIN)/python -m venv $(OLDEST)
	$(BIN)/python tests/support/oldest_versions.py > $(OLDEST)/requirements.txt
	$(OLDEST)/bin/python -m pip install --quiet -r $(OLDEST)/requirements.txt
	PYTHONPATH=src NUMBA_CACHE_DIR=$(OLDEST)/numba RELEASE_TOLERANCE=1e-6 \
		$(OLDEST)/bin/python -m pytest -q -W ignore::DeprecationWarning tests/library/readers tests/library/test_released_numbers.py

notebooks: install
	$(BIN)/jupyter lab notebooks

# Runs the notebooks, and stores their outputs. The first notebook shows the replication's results.
notebook-outputs: replication
	$(BIN)/python docs/tools/notebook_outputs.py

site: install
	$(BIN)/python docs/tools/notebook_pages.py
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning --conf-dir docs/tools docs site

manual: all
	$(BIN)/python docs/tools/pictures.py
	$(BIN)/python docs/tools/workflow_graph.py
	$(BIN)/python docs/tools/measured.py
	$(BIN)/python docs/tools/refresh.py

# The copies that can be read without a build. They need TeX.
pdfs: all
	cp results/replication.pdf paper/replication-report.pdf
	cp results/paper.pdf paper/article.pdf
	cp results/supplement.pdf paper/supplement.pdf

bench: install
	$(BIN)/python -m pip install --quiet -c requirements.lock -r benchmarks/requirements.txt
	$(BIN)/python benchmarks/run.py $(BENCH)

# For maintainers; needs uv. Existing pins are kept where they still fit.
lock:
	uv pip compile pyproject.toml --all-extras --universal --python-version 3.11 \
		--no-header --no-annotate --output-file requirements.lock
