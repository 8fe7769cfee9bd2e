PYTHON ?= python3
VENV ?= .venv
CORES ?= 8
export PATH := $(abspath $(VENV))/bin:$(PATH)
BIN := $(VENV)/bin
READY := $(VENV)/installed
# Two workers share the processors, and their tests free and take the same memory again and again.
TEST_ENVIRONMENT := OPENBLAS_NUM_THREADS=1 MALLOC_TRIM_THRESHOLD_=33554432 MALLOC_MMAP_THRESHOLD_=33554432

.PHONY: all test notebooks site manual bench lock

all: $(READY)
	$(BIN)/snakemake --cores $(CORES) --scheduler greedy --rerun-incomplete --quiet rules

test: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(TEST_ENVIRONMENT) $(BIN)/pytest -n 2 --dist loadgroup

notebooks: $(READY)
	$(BIN)/jupyter lab notebooks

site: $(READY)
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning --conf-dir docs/tools docs site

manual: all
	$(BIN)/python docs/tools/pictures.py
	$(BIN)/python docs/tools/measured.py
	$(BIN)/python docs/tools/refresh.py

bench: $(READY)
	$(BIN)/python -m pip install --quiet -c requirements.lock -r benchmarks/requirements.txt
	$(BIN)/python benchmarks/run.py $(BENCH)

# For maintainers; needs uv. Existing pins are kept where they still fit.
lock:
	uv pip compile pyproject.toml --all-extras --universal --python-version 3.11 \
		--no-header --no-annotate --output-file requirements.lock

# The install compiles the kernels, so an edit of one installs again.
$(READY): requirements.lock pyproject.toml $(wildcard src/endocf/kernels/*.py)
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "endocf needs Python 3.11 or later: make PYTHON=python3.11")'
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet -r requirements.lock
	$(BIN)/python -m pip install --quiet --no-deps --no-build-isolation --editable .
	$(BIN)/python -m compileall -q src
	touch $@
