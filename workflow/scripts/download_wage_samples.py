from replication import files, samples
from replication.fingerprints import fingerprint_path
from replication.jobs import job
from replication.samples.base import RAW

with job(snakemake):
    failures = samples.download_public_files(snakemake.params.settings, RAW)
    files.write(snakemake.output[0], "".join(f"{failure}\n" for failure in failures))

if failures:  # without its fingerprint, the job tries again in the next run
    fingerprint_path(snakemake.log[0]).unlink()
