"""Fill numba's cache."""

from importlib.metadata import version

import numpy as np

from endocf.core.cells import merge_rows
from endocf.core.estimate import Estimate
from endocf.core.layout import Layout
from endocf.core.sample import Sample
from endocf.diagnostics.stage import check_stage
from endocf.inference.covariance import Inference
from endocf.methods import DEFAULT, METHODS
from endocf.study.designs import ESTIMATORS


def compile_kernels() -> str:
    """Run each kernel once, on rows that repeat so that merging them is compiled too."""
    x, z, y = np.tile(np.random.default_rng(0).exponential(size=(3, 50)), 2)
    cells = merge_rows(y, np.array([np.ones_like(x), x, z]))
    sample = Sample(Layout(("1", "x", "z"), (0, 1), (2,)), cells)
    for method in (METHODS[name] for name in (*ESTIMATORS, "additive", "moments")):
        for cov in method.covariances:
            Inference(cov, n_boot=2).run(Estimate(sample, method))
    check_stage(Estimate(sample, METHODS[DEFAULT]), 0)
    return f"numba {version('numba')}"
