"""Population quantities of the limit theory: c1 to c3, Lemma B and Proposition 3.1."""

from endocf.theory._constants import Constants, constants
from endocf.theory._covariance import asymptotic_covariance
from endocf.theory._lemma import Sides, inner_identity, lemma_b

__all__ = ["Constants", "Sides", "asymptotic_covariance", "constants", "inner_identity", "lemma_b"]
