"""The constants c₁ to c₃, Lemma B and the limit covariance, by numerical integration."""

from functools import partial
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy import integrate, special, stats

from endocf import theory
from endocf.designs import gamma_from_score
from endocf.display.table import Table, fixed
from endocf.kernels.arrays import Array
from replication.formatting import Column, Results, from_frame
from replication.paper.designs import NOISE_BY_X, Dgp, noise_by_eta, shape_and_rate

TERMS = ("intercept", "beta", "gamma", "rho")
_DISTRIBUTIONS = {
    "N(0,1)": stats.norm(),
    "Γ(1,1)": stats.gamma(1),
    "Γ(2,1)": stats.gamma(2),
    "Γ(3,2)": stats.gamma(3, scale=1 / 2),
    "U(0,1)": stats.uniform(),
    "lognormal, σ = 0.5": stats.lognorm(0.5),
    "logistic": stats.logistic(),
    "t(5)": stats.t(5),
}


def constants() -> pd.DataFrame:
    return pd.DataFrame(
        {
            "law": name,
            **theory.constants(distribution)._asdict(),
            "c3_double_integral": theory.constants(distribution, c3_method="double_integral").c3,
        }
        for name, distribution in _DISTRIBUTIONS.items()
    )


def lemma_b() -> pd.DataFrame:
    rows = [
        ("lemma", name, *theory.lemma_b(distribution))
        for name, distribution in _DISTRIBUTIONS.items()
    ]
    rows += [
        ("inner", f"u = {u}", *theory.inner_identity(u)) for u in (0.01, 0.25, 0.6, 0.9, 0.999)
    ]
    rows += [("variance_h", "variance of H", _variance_h(), np.nan)]
    return pd.DataFrame(rows, columns=["identity", "case", "left", "right"])


def _variance_h() -> float:
    """The double integral of Φ(min(s, t)) (1 - Φ(max(s, t))), its inner part in closed form."""
    normal = stats.norm()

    def inner(t: float) -> float:
        return normal.sf(t) * (t * normal.cdf(t) + normal.pdf(t))

    return 2 * integrate.quad(inner, -12, 12, epsabs=1e-12)[0]


def missing_step_of_lemma_b(u: float) -> tuple[float, float]:
    """∫ (min(u, v) − uv)/φ(Φ⁻¹(v)) dv, and φ(Φ⁻¹(u)). The paper's proof needs them to be equal."""
    t = special.ndtri(u)
    below = integrate.quad(special.ndtr, -np.inf, t, epsabs=1e-13)[0]  # with v = Φ(s)
    above = integrate.quad(lambda s: special.ndtr(-s), t, np.inf, epsabs=1e-13)[0]
    return (1 - u) * below + u * above, stats.norm.pdf(t)


def dgp2_limit_bias(design: Dgp, points: int = 500) -> pd.DataFrame:
    """The asymptotic bias of OLS and npCF in DGP2, with the columns "beta" and "gamma".

    The population is a grid of the two independent normal variables behind x and z, weighted by
    their density. The rest of u is independent of both, and so does not affect the limit.
    """
    alpha = design.dependence
    rho = design.rho
    grid = np.linspace(-7, 7, points)
    eta, other = np.reshape(np.meshgrid(grid, grid, indexing="ij"), (2, -1))
    weight = np.exp(-(eta**2 + other**2) / 2)
    weight /= weight.sum()
    x = -special.log_ndtr(-(alpha * eta + np.sqrt(1 - alpha**2) * other))
    z = np.repeat(gamma_from_score(*shape_and_rate(design.error), grid), points)
    u = rho * eta - alpha * rho / np.sqrt(1 - alpha**2) * other

    def regress(outcome: Array, *regressors: Array) -> Array:
        columns = np.array([np.ones(len(outcome)), *regressors])
        return np.linalg.solve(columns * weight @ columns.T, columns * weight @ outcome)

    residual = np.round(z - regress(z, x)[1] * x, 10)  # so that equal values are tied
    position = np.unique(residual, return_inverse=True)[1]
    mass = np.bincount(position, weight)
    cdf = np.clip(np.cumsum(mass) - mass / 2, 1e-15, 1 - 1e-15)
    control = special.ndtri(cdf)[position]
    biases = {"ols": regress(u, x, z)[1:3], "npcf": regress(u, x, z, control)[1:3]}
    return pd.DataFrame(biases, index=["beta", "gamma"]).T


#: The distributions that the paper says satisfy Assumption A5, at and above the stated limits.
A5_EXAMPLES = [*map(stats.gamma, (2, 3, 10)), *map(stats.chi2, (3, 5))]
A5_COUNTEREXAMPLE = stats.gamma(1)


def tail_exponent(distribution: Any) -> float:
    """The p for which the supremum in Assumption A5 grows like a⁻ᵖ as a goes to zero.

    That supremum is of f(F⁻¹(u))/min(u, 1 − u) over a < u < 1 − a. The assumption requires it to be
    o(a^(−1/(2γ))) for some γ between 1/2 and 1, which is possible if and only if p < 1.
    """
    tails = np.geomspace(0.5, 1e-60, 600)
    densities = distribution.pdf([distribution.ppf(tails), distribution.isf(tails)])
    supremum = np.maximum.accumulate(densities.max(axis=0) / tails)
    half = len(tails) // 2
    return float(np.log(supremum[-1] / supremum[half]) / np.log(tails[half] / tails[-1]))


def limit_covariance(design: Dgp, version: Literal["printed", "corrected"]) -> Array:
    """Σ of Proposition 3.1 for an unscaled DGP1, "printed" or "corrected", in `TERMS`' order."""
    shape, rate = shape_and_rate(design.error)
    model: dict[str, Any] = {"x_mean": 1, "x_cov": 1, "delta": design.dependence}
    if design.noise != "constant":
        by_x = NOISE_BY_X[design.noise]
        # The moments E[xᵏ·by_x(x)] for k = 0, 1 and 2.
        m0, m1, m2 = (stats.expon.expect(lambda x, k=k: x**k * by_x(x)) for k in range(3))
        model |= {"noise_variance": noise_by_eta, "x_noise": [[m0, m1], [m1, m2]]}
    error = stats.gamma(shape, scale=1 / rate)
    return np.asarray(
        theory.asymptotic_covariance(error, rho=design.rho, intercept=version, **model)
    )


def printed_over_corrected_std(design: Dgp) -> tuple[float, float]:
    """The intercept's printed std over its corrected one, without and with centred regressors."""
    printed = limit_covariance(design, "printed")
    corrected = limit_covariance(design, "corrected")
    # x and z have the mean 1, so the centred intercept is the sum of the first three coefficients.
    centred = printed[:3, :3].sum() / corrected[:3, :3].sum()
    return float(np.sqrt(printed[0, 0] / corrected[0, 0])), float(np.sqrt(centred))


_ten_decimals = partial(fixed, decimals=10)


def _constants_table(frame: pd.DataFrame) -> Table:
    heads = {
        "c1": "c₁",
        "c2": "c₂",
        "c3": "c₃ as a variance",
        "c3_double_integral": "c₃ as an integral",
    }
    columns: list[Column] = [("", "Distribution of e", "law", str)]
    columns += [("", head, key, _ten_decimals) for key, head in heads.items()]
    note = (
        "We integrate numerically, for the centred distribution. The last column evaluates the "
        "double integral by which the paper defines c₃."
    )
    return from_frame("The constants of Proposition 3.1", frame, columns, [note])


def _lemma_table(frame: pd.DataFrame) -> Table:
    rows = frame.dropna().assign(gap=(frame["left"] - frame["right"]).abs())
    columns: list[Column] = [
        ("", "Case", "case", str),
        ("", "Left side", "left", _ten_decimals),
        ("", "Right side", "right", _ten_decimals),
        ("", "Gap", "gap", lambda gap: "<1e-12" if gap < 1e-12 else f"{gap:.0e}"),
    ]
    note = (
        "We integrate each side separately. The upper rows check the lemma for several "
        "distributions, and the lower rows check an identity in its proof."
    )
    return from_frame("Lemma B", rows, columns, [note], blocks=["identity"])


def tables(results: Results) -> dict[str, Table]:
    return {
        "constants": _constants_table(results["constants"]),
        "lemma_b": _lemma_table(results["lemma_b"]),
    }
