from replication import files
from replication.jobs import job
from replication.paper.wage_fits import KEPT_SAMPLE, fit_available_samples
from replication.samples.base import RAW

with job(snakemake):
    params = snakemake.params
    kept = files.read(params.kept)
    fits, records = fit_available_samples(params.settings, RAW, kept, params.n_boot, params.seed)
    morg8385 = files.pick(fits, sample=KEPT_SAMPLE).drop(columns="sample")
    contents = {"wage_fits": fits, "wage_samples": records, "morg8385": morg8385}
    files.write_all(snakemake.output, contents)
