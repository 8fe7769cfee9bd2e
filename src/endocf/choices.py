"""The values of the options, default first. The command line reads them without NumPy."""

from typing import Literal, get_args

Ties = Literal["max", "average"]
Cdf = Literal["rank/(n+1)", "rank/n", "legacy", "adjusted", "kernel"]
Covariance = Literal["bootstrap", "analytic", "classical", "hac", "block"]
#: How a covariance is computed. "hac" is analytic and "block" is a bootstrap.
CovarianceKind = Literal["bootstrap", "analytic", "classical"]
FirstStageName = Literal["linear", "flexible", "discrete"]
FamilyName = Literal["gaussian", "probit", "logit", "poisson"]

TIES: tuple[Ties, ...] = get_args(Ties)
CDFS: tuple[Cdf, ...] = get_args(Cdf)
COVARIANCES: tuple[Covariance, ...] = get_args(Covariance)
FIRST_STAGES: tuple[FirstStageName, ...] = get_args(FirstStageName)
FAMILIES: tuple[FamilyName, ...] = get_args(FamilyName)
#: The form of each covariance that allows for serial correlation.
SERIAL_FORM: dict[CovarianceKind, Covariance] = {"analytic": "hac", "bootstrap": "block"}
