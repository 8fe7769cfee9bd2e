# docs/replication.md explains each key. Your own file, given with --configfile, is merged into this.
seed: 2024
sample: march1988  # or morg1988, or authors

# Tables 1 and 2
repetitions: 1000
n_boot: 99
chunk_size: 125  # repetitions per job; no result depends on it

application:
  n_boot: 999
  weights: null  # earnwt, for the sample morg1988

# The evidence for the findings, and the simulations of our extensions
experiments:
  conventions: {repetitions: 500, chunk_size: 250}
  rejection: {repetitions: 10000, chunk_size: 2500, n_boot: 99}
  covariance: {repetitions: 4000, chunk_size: 1000, n: [250, 1000, 8000]}
  identification: {repetitions: 250, chunk_size: 125, n_boot: 99, n: [250, 1000, 5000]}
  intervals: {repetitions: 500, chunk_size: 250, n_boot: 199, n: [250, 1000]}
  exogeneity: {repetitions: 1500, chunk_size: 1500, n: [250, 1000]}
  analytic: {repetitions: 1000, chunk_size: 250, n: [250, 1000, 5000]}
  clusters: {repetitions: 500, chunk_size: 500, n_boot: 99}
  latent: {repetitions: 200, chunk_size: 200, n: [1000, 5000]}
  instruments: {repetitions: 400, chunk_size: 400, n_boot: 99, n: [250, 1000]}
  dependence: {repetitions: 250, chunk_size: 250, n: [250, 2000]}
  trust: {repetitions: 20, chunk_size: 5, n_boot: 99, n: [500, 5000], precise_factor: 15}
  alarms: {repetitions: 100, chunk_size: 50, n: [250, 1000, 5000], precise_factor: 20}
  panels: {repetitions: 8, chunk_size: 4, n: [12000]}
  surveys: {repetitions: 50, chunk_size: 25, n_boot: 99, n: [5000], precise_factor: 20}
  outcomes: {repetitions: 20, chunk_size: 5, n_boot: 99, n: [5000], precise_factor: 30}
precise_factor: 10  # the target `precise` multiplies their repetitions by this, or by their own
precise_only:
  calibration: {repetitions: 300, chunk_size: 150, n: [5000]}
  alarms_large: {repetitions: 40, chunk_size: 10, n: [100000, 1000000]}
  panel_coverage: {repetitions: 400, chunk_size: 50, n_boot: 99, n: [2000]}

resources: {mem_mb: 2000, runtime: 30}  # of each job on a cluster; runtime is in minutes

studies: {}  # name: {file: wages.csv, formula: "log(wage) ~ educ + exper", endogenous: educ}
custom_simulations: {}  # name: {designs: paper, n: [250, 1000], repetitions: 100000}

samples:  # see docs/data.md; file names are relative to data/raw
  march1988: {}
  morg1988:
    url: https://data.nber.org/morg/annual/morg88.dta
    file: morg88.dta  # used as it is if it exists
    sha256: null  # always recorded; checked if given
    timeout: 60  # seconds of silence from the server
    retries: 3
    keep_imputed: false
    ages: [16, 64]
    wages_1979: [1, 100]  # hourly, in dollars of 1979
  authors:  # the file and column names are unconfirmed: adapt them to your copy
    files: [men7988_cell.dta, women7988_cell.dta]
    filter: year88 == 1  # null keeps all rows
    wage_is_log: false
    columns:
      wage: wage
      educ: educ
      exper: exper
      married: married
      parttime: partt
      union: union
      smsa: smsa
      nonwhite: nonwhite
