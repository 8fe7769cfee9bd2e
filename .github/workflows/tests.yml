name: Tests

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  library:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 90
    env:
      PYTHONUTF8: "1"
      OPENBLAS_NUM_THREADS: "1"
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
          cache: pip
          cache-dependency-path: requirements.lock
      # A constraint does not reach pip's isolated build environment, which would compile the
      # kernels with the newest numba. So the build uses the pinned packages of this environment.
      - run: python -m pip install --constraint requirements.lock hatchling editables numba
      - run: >-
          python -m pip install --constraint requirements.lock --no-build-isolation
          --editable ".[dev,examples,tables]"
      - run: python -m pytest -n auto tests/library

  replication:
    runs-on: ubuntu-latest
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
          cache: pip
          cache-dependency-path: requirements.lock
      - run: make replication
      - uses: actions/upload-artifact@v4
        with:
          name: replication
          path: results/replication.html
