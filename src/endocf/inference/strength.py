"""Where identification counts as weak. docs/trust.md and docs/stories.md have the simulations."""

from endocf.core.method import Method

#: First-stage F of the internal instrument. The `identification` study derives it from coverage:
#: the largest 95th percentile of F among designs that cover less than 90%, rounded up.
WEAK_IDENTIFICATION = 11

#: The same for a control function that is fitted on several functions of the error, each of which
#: adds noise to F. The designs of the `additive_strength` study that cover under 85% fall below it.
WEAK_FITTED_CONTROL = 100

#: First-stage F of external or generated instruments: Staiger and Stock's rule of thumb.
WEAK_INSTRUMENTS = 10


def weak_below(method: Method) -> int:
    """The first-stage F that a fit by this method should reach."""
    if method.instrumental:
        return WEAK_INSTRUMENTS
    return WEAK_IDENTIFICATION if method.normal_scores else WEAK_FITTED_CONTROL
