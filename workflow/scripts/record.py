from endocf.study import files
from endocf.study.jobs import logged
from endocf.study.record import run_record

with logged(snakemake.log):
    checksums = files.read(snakemake.input.about)["checksums"]
    record = run_record(snakemake.params.config, checksums, snakemake.input.files)
    files.write(snakemake.output[0], record)
