"""The table of families. Each is a module of this package that defines `FAMILY`."""

from endocf.outcomes import gaussian, logit, poisson, probit

FAMILY_OF = {module.FAMILY.name: module.FAMILY for module in (gaussian, probit, logit, poisson)}
