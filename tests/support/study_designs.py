"""The data of the studies that the library's tests also use. This is their only link to those."""

from pathlib import Path

from replication import samples
from replication.extensions.confounder_designs import (
    CONFOUNDER_DESIGNS,
    TEXTBOOK,
    ConfounderDesign,
    omitted,
    transformed,
)
from replication.extensions.confounder_models import AdditiveWithOptions
from replication.extensions.misspecification import VIOLATIONS
from replication.extensions.scenarios import Scenario
from replication.extensions.sensitivity_analysis import BoundsCoverage
from replication.extensions.warning_rates import VALID
from replication.paper.designs import Dgp, draw

__all__ = [
    "CONFOUNDER_DESIGNS",
    "TEXTBOOK",
    "VALID",
    "VIOLATIONS",
    "AdditiveWithOptions",
    "BoundsCoverage",
    "ConfounderDesign",
    "Dgp",
    "Scenario",
    "draw",
    "march_1988",
    "omitted",
    "transformed",
]


def march_1988():
    return samples.load("march1988", {}, Path()).frame
