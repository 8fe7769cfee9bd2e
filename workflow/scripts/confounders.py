import pandas as pd

from endocf.study import files
from endocf.study.confounders import hidden_confounders
from endocf.study.jobs import logged

with logged(snakemake.log):
    lists, params = snakemake.input, snakemake.params
    pairs = pd.concat(
        files.read(lists[key]).assign(held_out=key == "held_out") for key in ("pairs", "held_out")
    )
    files.write(snakemake.output[0], hidden_confounders(pairs, params.n_boot, params.seed))
