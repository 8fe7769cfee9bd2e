"""Unusual names stay text in the workflow's LaTeX tables and result files."""

import subprocess

import pandas as pd
import pytest
from awkward_names import fit_with_awkward_names

import endocf
from endocf.display.escaping import latex, spreadsheet_csv
from replication import files
from replication.formatting import as_float


@pytest.mark.tex
def test_names_compile_in_latex(data, tmp_path):
    awkward = fit_with_awkward_names(data)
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
