# docs/replication.md explains each key. Your own file, given with --configfile, is merged into this.
seed: 2024
sample: march1988  # or morg8385, morg1988 or authors

# Tables 1 and 2
repetitions: 1000
n_boot: 99
chunk_size: 125  # repetitions per job; no result depends on it

application:
  n_boot: 999
  weights: null  # earnwt for the sample morg1988, or weights for morg8385

scoreboard:
  n_boot: 99

confounders:
  n_boot: 199
  noise_draws: 20  # for each pair, in the comparison with the baseline

# The evidence for the findings, and the simulations of our extensions. The target `precise` uses
# the values under that key, and multiplies the repetitions by precise_factor. If you set
# `repetitions` but not `precise.repetitions`, that target uses your number too. A rate needs 200
# repetitions; with fewer, the tables of panels and outcomes show only the bias.
experiments:
  claim_simulations: {repetitions: 3000, chunk_size: 1500}  # for the verdicts on the paper's claims
  conventions: {repetitions: 500, chunk_size: 500}
  rejection: {repetitions: 10000, chunk_size: 5000, n_boot: 99}
  covariance: {repetitions: 4000, chunk_size: 2000, n: [250, 1000, 8000]}
  identification: {repetitions: 200, chunk_size: 125, n_boot: 99, n: [250, 1000, 5000],
                   precise: {repetitions: 250}}
  intervals: {repetitions: 200, chunk_size: 300, n_boot: 199, n: [250, 1000],
              precise: {repetitions: 500}}
  exogeneity: {repetitions: 1000, chunk_size: 1500, n: [250, 1000], precise: {repetitions: 1500}}
  analytic: {repetitions: 200, chunk_size: 200, n: [250, 1000, 5000], precise: {repetitions: 1000}}
  clusters: {repetitions: 200, chunk_size: 200, n_boot: 99, precise: {repetitions: 500}}
  latent: {repetitions: 200, chunk_size: 200, n: [1000, 5000], precise: {repetitions: 200}}
  instruments: {repetitions: 200, chunk_size: 200, n_boot: 99, n: [250, 1000],
                precise: {repetitions: 400}}
  dependence: {repetitions: 200, chunk_size: 250, n: [250, 2000], precise: {repetitions: 250}}
  trust: {repetitions: 200, chunk_size: 50, n_boot: 99, n: [5000], rivals: false,
          precise: {repetitions: 30, chunk_size: 2, n: [500, 5000], rivals: true}}
  stories: {repetitions: 200, chunk_size: 50, n_boot: 99, n: [5000]}
  skewed_confounder: {repetitions: 200, chunk_size: 200, n: [5000]}
  alarms: {repetitions: 200, chunk_size: 100, n: [250, 1000, 5000],
           precise: {repetitions: 200, chunk_size: 50}}
  panels: {repetitions: 8, chunk_size: 4, n: [4000], precise: {repetitions: 8, chunk_size: 1, n: [12000]}}
  surveys: {repetitions: 200, chunk_size: 200, n_boot: 99, n: [5000],
            precise: {repetitions: 100, chunk_size: 25}}
  outcomes: {repetitions: 10, chunk_size: 10, n_boot: 99, n: [5000], precise: {repetitions: 60}}
precise_factor: 10
precise_only:
  calibration: {repetitions: 300, chunk_size: 150, n: [5000]}
  alarms_large: {repetitions: 40, chunk_size: 10, n: [100000, 1000000]}
  story_power: {repetitions: 400, chunk_size: 100, n: [500, 5000, 50000]}
  story_alarms: {repetitions: 1000, chunk_size: 250, n: [250, 1000, 5000]}
  story_options: {repetitions: 400, chunk_size: 100, n_boot: 99, n: [5000]}
  additive_strength: {repetitions: 500, chunk_size: 250, n_boot: 99, n: [250, 1000, 5000]}
  bounds: {repetitions: 1000, chunk_size: 250, n_boot: 99, n: [2000]}
  sizes: {repetitions: 1000, chunk_size: 250}
  count_panels: {repetitions: 200, chunk_size: 25, n_boot: 49, n: [3000]}
  panel_coverage: {repetitions: 400, chunk_size: 50, n_boot: 99, n: [2000]}
  time_series: {repetitions: 1000, chunk_size: 125, n_boot: 199}
  omitted_coverage: {repetitions: 1000, chunk_size: 500}
  checklist_rates: {repetitions: 400, chunk_size: 100, n_boot: 99, n: [1000, 5000]}
  dependent_identification: {repetitions: 400, chunk_size: 200}
  own_data_simulation: {repetitions: 4000, chunk_size: 400}
  common_shocks: {repetitions: 400, chunk_size: 50, n_boot: 99}
  long_panels: {repetitions: 500, chunk_size: 250}
  copula_panels: {repetitions: 200, chunk_size: 100, n_boot: 99}
  carry_over: {repetitions: 400, chunk_size: 200}
  long_run_effects: {repetitions: 400, chunk_size: 200, n_boot: 99}
  lagged_regressors: {repetitions: 400, chunk_size: 100}
  layouts: {repetitions: 200, chunk_size: 10, n_boot: 99, layouts: [2000, 2299]}  # first and last
  tied_regressors: {repetitions: 400, chunk_size: 200, n_boot: 99, n: [5000]}
  applied_simulation: {repetitions: 1000, chunk_size: 100}
  group_endogeneity: {repetitions: 400, chunk_size: 200}

resources: {mem_mb: 2000, runtime: 30}  # of each job on a cluster; runtime is in minutes

studies: {}  # name: {file: wages.csv, formula: "log(wage) ~ educ + exper", endogenous: educ}
# name: {file: my_simulation.py}, or name: {designs: paper, n: [250, 1000], repetitions: 100000}
# `designs` may also be a list. Each design has these keys, of which the last four are optional:
#   dgp, dependence, rho   dgp1 with δ, or dgp2 with α; and ρ
#   error                  normal, or gamma_SHAPE_RATE
#   scale_z                divide z by its standard deviation; by default in DGP1 only
#   noise                  DGP1: Var ε is constant, or rising or falling in x and rising in η
#   latent_skewness        DGP1: a gamma latent error of this skewness
#   spread_by_x            DGP1: e is multiplied by 1 + x to this power
custom_simulations: {}

samples:  # see docs/data.md; file names are relative to data/raw
  march1988: {}
  morg8385:
    url: https://raw.githubusercontent.com/samumei/ddecompose/59f8f5f35b786c3d3bf9b5b5591655a66a553cf2/data/men8305.rda
    file: men8305.rda
    sha256: 861a71145c87254a871a4af0ea6c73299cdcdec121519b4b4b56619a6b376daa
    timeout: 60
    retries: 3
  morg1988:
    url: https://data.nber.org/morg/annual/morg88.dta
    file: morg88.dta  # used as it is if it exists
    sha256: null  # always recorded; checked if given
    timeout: 60  # seconds of silence from the server
    retries: 3  # after a cut transfer, a stall, a server error, or the status 408 or 429
    extend_top_code: false  # true takes uearnwke where earnwke is 999 and uearnwke is larger
    keep_imputed: false  # true cannot be combined with other imputation_flags
    imputation_flags: [I25a, I25c, I25d]  # a row is dropped if one of these is set
    keep_unknown_smsa: false  # true keeps an unknown metropolitan status, with smsa = 0
    ages: [16, 64]
    experience_offset: 6  # or 5; experience is age - education - this offset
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
