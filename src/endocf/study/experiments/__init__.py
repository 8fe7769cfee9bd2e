"""One Monte Carlo experiment per module; see `endocf.study.montecarlo`."""
