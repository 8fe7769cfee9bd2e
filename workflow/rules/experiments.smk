"""The Monte Carlo runs that the config asks for, and their chunks."""

import yaml

DEFAULTS = yaml.safe_load((ROOT / "workflow/config.yaml").read_text(encoding="utf-8"))
PAPER_SETTINGS = {key: config[key] for key in ("repetitions", "n_boot", "chunk_size")}
# The repetitions that a copy of an earlier release's config has. They are no choice of the user's.
EARLIER_DEFAULTS = {"identification": 125, "latent": 50, "dependence": 50, "panels": 3, "outcomes": 6}
EARLIER_DEFAULTS |= dict.fromkeys(["analytic", "clusters", "instruments"], 100)
EARLIER_DEFAULTS |= dict.fromkeys(["trust", "alarms", "surveys"], 20)

# By the stem of its result file: each experiment's module and its settings.
RUNS = {"simulations": ("simulations", PAPER_SETTINGS)}
for name, given in config["experiments"].items():
    settings, precise = dict(given), dict(given.get("precise", {}))
    settings.pop("precise", None)
    RUNS[name] = name, settings
    defaults = DEFAULTS["experiments"][name]["repetitions"], EARLIER_DEFAULTS.get(name)
    if settings["repetitions"] not in defaults:
        precise.pop("repetitions", None)  # the user's own count is what gets multiplied
    more = settings | precise
    more |= {key: more[key] * config["precise_factor"] for key in ("repetitions", "chunk_size")}
    RUNS[f"precise/{name}"] = name, more
for name, settings in config["precise_only"].items():
    RUNS[f"precise/{name}"] = name.removesuffix("_large"), settings
for name, settings in config["custom_simulations"].items():
    RUNS[f"custom/{name}"] = "custom", PAPER_SETTINGS | {"n": [250]} | settings


def experiment_code(script):
    return lambda wildcards: code(script, f"endocf.study.experiments.{RUNS[wildcards.run][0]}")


def experiment(wildcards):
    """All that a repetition depends on. More repetitions reuse the chunks that exist."""
    name, settings = RUNS[wildcards.run]
    kept = {k: v for k, v in settings.items() if k not in ("repetitions", "chunk_size")}
    return {"name": name, "settings": kept}


def chunks(wildcards):
    settings = RUNS[wildcards.run][1]
    total, size = settings["repetitions"], settings["chunk_size"]
    return [
        f"results/chunks/{wildcards.run}/{start}-{min(start + size, total)}.parquet"
        for start in range(0, total, size)
    ]
