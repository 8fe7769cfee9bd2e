"""Where warnings start. docs/extensions.md has the simulations behind these values."""

FEW_CLUSTERS = 50

# Rules of thumb. Dependence on the controls is flagged when it is both significant and this large,
# because in a large sample every test rejects and in a small one every effect is large.
SIGNIFICANCE = 0.01
SPREAD_RATIO = 1.25
SKEWNESS_GAP = 0.5
