"""No correction. It is defined in the core, since the checks of every method compare with it."""

from endocf.core.method import UNCORRECTED

METHOD = UNCORRECTED
