"""Check single arguments of `fit`. methods/rules.py says which go together."""

import re
from collections.abc import Collection, Mapping
from numbers import Integral
from typing import Any

from endocf.core.choices import FIRST_STAGES
from endocf.core.panel import nested
from endocf.core.sample import Sample
from endocf.core.scores import LatentQuantile
from endocf.design.formula import missing_column
from endocf.design.groups import Roles
from endocf.errors import InputError

MAX_DRAWS, MAX_DRAWN = 5_000_000, 25_000_000  # the latter is draws times terms
_ROBUST = r"robust|h[ac]c?\d?|hetero\w*|white|sandwich|cluster\w*|cr\w*"  # as other packages say it


def roles_of(cluster: Any, absorb: Any, weights: Any, time: Any, cov: str | None) -> Roles:
    clusters, effects = names_of("cluster", cluster, "column"), names_of("absorb", absorb, "column")
    for option, names in (("cluster", clusters), ("absorb", effects)):
        if len(set(names)) < len(names):
            raise InputError(f"{option} names the same column twice.")
    if len(clusters) > 2:
        raise InputError("cluster must be the name of one column, or of two.")
    for option, name in (("weights", weights), ("time", time)):
        if name is not None and not isinstance(name, str):
            raise InputError(f"{option} must be the name of one column.")
    by_unit = cluster is None and effects and cov != "classical"
    return Roles(None if by_unit else clusters, tuple(effects), weights, time)


def check_draws(sample: Sample, n_boot: int) -> None:
    """Refuse more draws than the limit."""
    terms = sample.layout.n_regressors + len(sample.layout.endogenous)
    if n_boot > (most := min(MAX_DRAWS, MAX_DRAWN // terms)):
        raise InputError(
            f"n_boot={n_boot:,} is over the limit of {most:,} draws for {terms:,} terms. A few "
            "thousand are enough for a standard error or an interval."
        )


def check_whole_units(sample: Sample, subject: str) -> None:
    """Refuse to take the rows of a short unit as independent: removing its mean ties them together.

    `subject` starts the message.
    """
    panel = sample.panel
    if panel is None or panel.sizes.mean() >= 10:
        return
    if not any(nested(panel.units.codes, clusters) for clusters in sample.cells.ways):
        raise InputError(
            f"{subject} whole levels of {panel.units.name!r}, as they have so few rows. Cluster by "
            "it, or by something that holds it."
        )


def check_choice(option: str, value: Any, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        hint = ""
        if option == "cov" and re.fullmatch(_ROBUST, str(value), re.IGNORECASE):
            hint = " Robust standard errors are cov='analytic', and cluster= makes them clustered."
        listed = ", ".join(map(repr, choices))
        raise InputError(f"{option} must be one of {listed}; got {value!r}.{hint}")


def whole_number(option: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{option} must be a whole number of at least {least}; got {value!r}.")
    return int(value)


def names_of(option: str, value: Any, kind: str = "term") -> list[str]:
    names = [] if value is None else [value] if isinstance(value, str) else value
    if not isinstance(names, Collection) or not all(isinstance(name, str) for name in names):
        raise InputError(f"{option} must be the name of one {kind}, or a list of names.")
    return list(names)


def by_regressor(stages: Mapping[str, str], terms: list[str], named: list[str]) -> list[str]:
    """List the first stages in the order of the endogenous `terms`, however they are `named`."""
    positions = {name: which for names in (named, terms) for which, name in enumerate(names)}
    found: dict[int, str] = {}
    for name, stage in stages.items():
        if name not in positions:
            raise missing_column(str(name), named, "endogenous, so it has no first stage")
        if found.setdefault(positions[name], stage) != stage:
            raise InputError(f"first_stage has two values for {terms[positions[name]]!r}.")
    return [found.get(which, FIRST_STAGES[0]) for which in range(len(terms))]


def spelt(arguments: Mapping[str, Any], defaults: Mapping[str, Any]) -> dict[str, str]:
    """The arguments of `fit` that are not at their default, as a program would write them."""
    texts = {name: repr(value) for name, value in arguments.items() if name != "data"}
    if arguments["latent"] is not None:
        texts["latent"] = f"scipy.stats.{LatentQuantile(arguments['latent']).name}"
    changed = {
        k: text for k, text in texts.items() if k not in defaults or text != repr(defaults[k])
    }
    return {"formula": texts["formula"], "data": "data"} | changed
