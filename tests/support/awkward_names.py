"""A fit whose variables have names that LaTeX, HTML or a spreadsheet could take for code."""

import endocf

NAMES = ["log_w%", "<b>&x</b>", "[a]#$~^{", "\\input{x}", "=1+1", "*é β 工资 😀", "a--b"]


def fit_with_awkward_names(data):
    columns = {}
    for number, name in enumerate(NAMES):
        columns[name] = (data["w"] + number) % 1.7 * data["k"]
    formula = "y ~ z + " + " + ".join(f"`{name}`" for name in NAMES)
    return endocf.fit(formula, data.assign(**columns), "z", n_boot=19, seed=1)
