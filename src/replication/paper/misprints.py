"""The paper's misprints, one in each entry. Each can be seen in the paper, without a simulation."""

import math

from endocf.display.table import fixed
from replication.files import one, pick
from replication.formatting import Results, count, listed, short

_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


def misprints(results: Results) -> list[str]:
    text = results["published_text"].set_index("name")["value"]
    table3 = (
        results["published_table3"].set_index(["method", "term", "statistic"])["value"].sort_index()
    )
    design = {"dgp": "dgp1", "error": "gamma_1_1", "dependence": 0, "rho": 0}
    table1 = pick(results["published_simulations"], **design, parameter="gamma", statistic="std")
    std = table1.set_index("estimator")["value"]
    t = table3[:, :, "statistic"]
    rho = table3[:, "rho[educ]", "estimate"]
    ols = table3["ols", "Intercept"]
    symbols = results["published_table3"].drop_duplicates("term").set_index("term")["symbol"]
    higher = sorted(
        symbols[term].replace("beta_", "β").translate(_SUBSCRIPTS)
        for term, value in t["ols"].items()
        if abs(t["npcf", term]) > abs(value)
    )
    return [
        "Section 2: the two copula terms of the log-likelihood have the wrong sign.",
        "Section 3: for a normal error, c₃ is "
        f"{one(results['constants'], law='N(0,1)')['c3']:.6g}, as the paper's appendix finds, but "
        f"the text has {short(text['normal_c3'])}.",
        "Section 3: the integral for c₃ calls one variable both s and v.",
        f"Section 4: the text has the standard deviations {fixed(text['exogenous_ols_std'])} and "
        f"{fixed(text['exogenous_npcf_std'])}, but Table 1 has {fixed(std['ols'])} and "
        f"{fixed(std['npcf'])}. The gap is too small for our rule to tell which pair is right.",
        f"Section 5: the text gives npCF's return to schooling as {fixed(text['npcf_gamma'])}, but "
        f"Table 3 as {fixed(table3['npcf', 'educ', 'estimate'])}.",
        "Section 5: the text says that the two estimates of ρ have a ratio above "
        f"{short(text['rho_ratio'])}, but Table 3 gives {rho['2scope'] / rho['npcf']:.1f}.",
        "Section 5: the text says that every t statistic is lower under npCF than under OLS. In "
        f"Table 3, those of {listed(higher)} are higher.",
        f"Section 5: the p-value of ρ is {text['rho_p']:.6f}, but the table's t of "
        f"{short(t['npcf', 'rho[educ]'])} gives "
        f"{math.erfc(t['npcf', 'rho[educ]'] / math.sqrt(2)):.6f}. It may be that of the classical "
        "test.",
        f"Table 3: the OLS t statistics of γ ({short(t['ols', 'educ'])}) and the intercept "
        f"({short(ols['statistic'])}) look swapped, because the intercept is about "
        f"{count(round(ols['estimate'] / ols['std_error']))} times its standard error.",
        "Table 3: by their signs and sizes, β₃ to β₇ are not in the order of the paper's equation.",
        "Lemma A: the leading term has a factor √n too many. The proof of Proposition 3.1 uses the "
        "correct form.",
        "Proof of Proposition 3.1: h₂ should contain the normal quantile function.",
        "Proof of Proposition 3.1: the last covariance should have ρ²c₂/2 in place of ρ²/2.",
    ]
