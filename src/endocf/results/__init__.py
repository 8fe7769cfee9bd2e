"""The `Result` that `fit` returns.

Its constructor and attributes are in coefficients.py, and its methods in the other modules here.
"""

from endocf.results.assessment import AssessmentMethods
from endocf.results.publication import TableMethods
from endocf.results.testing import HypothesisMethods


class Result(HypothesisMethods, AssessmentMethods, TableMethods):
    """A fitted model, as returned by `endocf.fit`.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
        By term: the formula's, in its order, then ``rho[name]`` for each control function.
    nobs, n_dropped : int
        The numbers of observations used, and of rows dropped for any reason.
    n_zero_weight, n_singletons : int
        The dropped rows that had no weight, or were alone in a level of an absorbed effect.
    n_boot, n_singular, seed : int
    n_clusters : int or None
        With two-way clustering, the smaller of the two numbers.
    bandwidth : int or None
        The number of lags of ``cov="hac"``, or the length of a block of ``cov="block"``.
    absorb, cluster : list of str
    weights : str or None
    formula, method, family, cov_type : str
    event : str or None
        The value of a binary outcome whose probability is modelled.
    endogenous : list of str
    warnings : list of str
        The warnings that `fit` gave.
    findings : list of Finding
        The same warnings with their codes, which programs can test for.
    """
