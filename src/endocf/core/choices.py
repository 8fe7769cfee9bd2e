"""The values of options, each default first. The command reads them without loading NumPy."""

TIES = ("max", "average")
CDFS = ("rank/(n+1)", "rank/n", "legacy")
COVARIANCES = ("bootstrap", "analytic", "classical")
