"""Least squares. It is defined in the core, since every sample has it by default."""

from endocf.core.family import GAUSSIAN

FAMILY = GAUSSIAN
