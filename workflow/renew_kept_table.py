"""Fit the sample morg8385 with the default settings, and store the fits in data/kept/morg8385.csv.

`make kept-table` runs this. The sample's file is downloaded unless it is in data/raw.
"""

import sys

import yaml

from endocf.errors import InputError
from replication import ROOT, files, samples
from replication.paper.wage_fits import KEPT_SAMPLE, fit_sample
from replication.samples.base import RAW

if __name__ == "__main__":
    config = yaml.safe_load((ROOT / "workflow/config.yaml").read_text("utf-8"))
    try:
        data = samples.load(KEPT_SAMPLE, config["samples"][KEPT_SAMPLE], RAW).frame
    except InputError as exception:
        sys.exit(f"endocf: error: {exception}")
    formula = samples.SOURCES[KEPT_SAMPLE].formula
    fits = fit_sample(data, formula, config["application"]["n_boot"], config["seed"])
    files.write(ROOT / f"data/kept/{KEPT_SAMPLE}.csv", fits)
