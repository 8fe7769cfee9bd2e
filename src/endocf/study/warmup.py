"""Fill numba's cache."""

from importlib.metadata import version

import numpy as np

from endocf.core.cells import Layout, merge_rows
from endocf.core.estimate import Estimate, Sample
from endocf.core.scores import Scoring
from endocf.inference.covariance import Inference


def compile_kernels() -> str:
    """Run each kernel once, on rows that repeat so that merging them is compiled too."""
    x, z, y = np.tile(np.random.default_rng(0).exponential(size=(3, 50)), 2)
    cells = merge_rows(y, np.array([np.ones_like(x), x, z]))
    estimate = Estimate(Sample(Layout(("1", "x", "z"), (0, 1), (2,)), cells), "npcf", Scoring())
    for cov in ("bootstrap", "analytic"):
        Inference(cov, n_boot=2).run(estimate)
    return f"numba {version('numba')}"
