"""Unusual names stay text in the workflow's LaTeX tables and result files."""

import subprocess

import pandas as pd
import pytest

import endocf
from endocf.display.escaping import latex, spreadsheet_csv
from replication import files
from replication.formatting import as_float

NAMES = ["log_w%", "<b>&x</b>", "[a]#$~^{", "\\input{x}", "=1+1", "*é β 工资 😀", "a--b"]


@pytest.fixture
def awkward(data):
    columns = {
        name: (data["w"] + i).map(lambda v: v % 1.7) * data["k"] for i, name in enumerate(NAMES)
    }
    formula = "y ~ z + " + " + ".join(f"`{name}`" for name in NAMES)
    return endocf.fit(formula, data.assign(**columns), "z", n_boot=19, seed=1)


@pytest.mark.tex
def test_names_compile_in_latex(awkward, tmp_path):
    every = latex("".join(map(chr, [*range(1, 0x400), *range(0x2010, 0x2030)])))
    long = endocf.compare(awkward)
    long = type(long)("Long", long.header, list(long.blocks) * 4)
    body = [
        awkward.summary().as_latex(),
        as_float("a", endocf.compare(awkward)),
        as_float("b", long),
        every,
    ]
    preamble = r"\documentclass{article}\usepackage{booktabs,graphicx,longtable}\begin{document}"
    (tmp_path / "t.tex").write_text("\n\n".join([preamble, *body, r"\end{document}"]), "utf-8")
    run = subprocess.run(["pdflatex", "-halt-on-error", "t.tex"], cwd=tmp_path, capture_output=True)
    assert run.returncode == 0, run.stdout.decode(errors="replace")[-800:]


def test_a_spreadsheet_runs_no_name_and_result_files_keep_it(tmp_path):
    terms = ["=1+1", "+a", "-b", "@c", " =d", "'=e", "'f", "NA", "2019"]
    frame = pd.DataFrame({"term": terms, "estimate": -0.1})
    assert spreadsheet_csv(frame).splitlines()[1:6] == [f"'{term},-0.1" for term in terms[:5]]
    files.write(tmp_path / "a.csv", frame)
    assert files.read(tmp_path / "a.csv").to_dict() == frame.to_dict()
