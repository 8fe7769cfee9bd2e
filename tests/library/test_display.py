import pytest
from awkward_names import fit_with_awkward_names

import endocf
from endocf.display.escaping import latex
from endocf.display.table import number


def test_compare_sets_fits_side_by_side(data):
    ols, npcf = (endocf.fit("y ~ z + x", data, "z", method=m, seed=1) for m in ("ols", "npcf"))
    lines = [line.split() for line in endocf.compare(ols, npcf).as_text().splitlines()]
    assert lines[1] == ["OLS", "npCF"]
    at = lines.index(["z", f"{ols.params['z']:.4f}", f"{npcf.params['z']:.4f}"])
    assert lines[at + 1] == [f"({ols.bse['z']:.4f})", f"({npcf.bse['z']:.4f})"]
    assert ["rho[z]", f"{npcf.params['rho[z]']:.4f}"] in lines
    assert "(2) npCF" in str(endocf.compare([npcf, npcf]))
    assert ">mine<" in endocf.compare({"mine": npcf}).as_html()
    with pytest.raises(endocf.InputError, match="takes results"):
        endocf.compare(npcf, "ols")


def test_names_stay_text_in_html(data):
    awkward = fit_with_awkward_names(data)
    for page in (awkward._repr_html_(), endocf.compare({"<b>": awkward})._repr_html_()):
        assert "&lt;b&gt;&amp;x&lt;/b&gt;" in page
        assert "<b>" not in page


def test_latex_escapes():
    assert latex("log_w% \\x -1.5 a-1 [b]") == r"log\_w\% \textbackslash{}x $-$1.5 a-1 {[}b{]}"
    assert latex("é β 工") == r"é $\beta$ {[}U+5DE5{]}"
    assert latex("“x·w” ?‘a’…") == r"{}``{}x$\cdot$w{}''{} ?{}`{}a'\ldots{}"


def test_small_and_large_numbers_keep_their_digits():
    values = [0, 0.10984, -0.000804, 3e-9, 2e12, float("nan")]
    assert [*map(number, values)] == ["0.0000", "0.1098", "-0.000804", "3.00e-09", "2.00e+12", ""]


def test_the_public_surface():
    assert all(hasattr(endocf, name) for name in endocf.__all__)
    assert set(endocf.__all__) >= {"fit", "compare", "read_data", "theory", "Result", "InputError"}
