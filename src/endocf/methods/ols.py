"""OLS: no correction. core/method.py defines it, since every method is compared with it."""

from endocf.core.method import UNCORRECTED

METHOD = UNCORRECTED
