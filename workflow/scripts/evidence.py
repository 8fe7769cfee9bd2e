from endocf.study import files, verdicts
from endocf.study.jobs import logged

with logged(snakemake.log):
    results = files.read_all(snakemake.input)
    distances = verdicts.convention_distances(results, snakemake.params.repetitions)
    files.write(snakemake.output.convention_distances, distances)
    files.write(snakemake.output.longer_runs, verdicts.longer_runs(results))
