"""Where identification counts as weak. docs/trust.md has the simulations behind it."""

#: First-stage F of the internal instrument. The `identification` study derives it from coverage:
#: the largest 95th percentile of F among designs that cover less than 90%, rounded up.
WEAK_IDENTIFICATION = 11

#: First-stage F of external or generated instruments: Staiger and Stock's rule of thumb.
WEAK_INSTRUMENTS = 10
