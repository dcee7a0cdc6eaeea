"""Fixed components, noise, known errors and further families, with their distributions in SciPy."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import joint
import numpy as np
import pandas as pd
from numpyro import distributions as dist
from scipy import special, stats

import bayesmix as bm

K, COLUMNS, BOX = joint.K, ["a", "b"], 20
VECTOR = bm.NormalGamma([0.5, 0], [0.7, 0.3], 2, 0.6)
COUNTS = {"rate": bm.Gamma(3, 1), "dispersion": bm.LogNormal(1, 0.7)}


class Case(NamedTuple):
    model: bm.Mixture
    from_prior: Callable  # from a generator, to the block's parameters
    of_cell: Callable | None = None  # from those, to SciPy's distribution, unless it is elliptical
    has_gaps: bool = False


def gaussian(structure, prior):
    return lambda rng: dict(joint.from_prior(rng, structure, prior, 2).blocks[0])


def normal_gamma(rng, copies=K):
    """From `VECTOR`. With one copy, the components share a variance."""
    variance = np.ones((K, 1)) * VECTOR.rate / rng.gamma(VECTOR.shape, size=(copies, 2))
    return {"mean": rng.normal(VECTOR.loc, np.sqrt(variance / VECTOR.kappa)), "variance": variance}


def with_fixed_variance(rng):
    own = normal_gamma(rng) | joint.family_params(rng, bm.StudentT(), 2)
    own["variance"][0] = [1, 2]
    own["mean"][0] = rng.normal(VECTOR.loc, np.sqrt(own["variance"][0] / VECTOR.kappa))
    return own


def drawn(**priors):
    return lambda rng: {name: own.rvs((K, 2), rng) for name, own in priors.items()}


def mixture(block, k=K, **options):
    return bm.Mixture(replace(block, columns=COLUMNS), k=k, **options)


def any_family(kind, fixed=None, **prior):
    return mixture(bm.NumPyroFamily(kind, prior=prior, fixed=fixed))


CASES = {
    "noise": Case(
        mixture(bm.Gaussian(prior=joint.TAME), 2, noise=dict.fromkeys(COLUMNS, (-BOX, BOX))),
        gaussian("full", joint.TAME),
    ),
    "fixed mean": Case(
        mixture(
            bm.Gaussian(covariance="diag", prior=joint.SCALED_VECTOR, fixed={"0": {"mean": 0}})
        ),
        gaussian("diag", joint.SCALED_VECTOR),
        has_gaps=True,
    ),
    "t, fixed variance": Case(
        mixture(bm.StudentT(covariance="diag", prior=VECTOR, fixed={"0": {"scale": [1, 2]}})),
        with_fixed_variance,
    ),
    "zero inflation": Case(
        mixture(bm.NegativeBinomial(prior=COUNTS, fixed={"0": {"rate": 0, "dispersion": 1}})),
        drawn(rate=stats.gamma(3), dispersion=stats.lognorm(0.7, scale=np.e)),
        lambda p: stats.nbinom(p["dispersion"], p["dispersion"] / (p["dispersion"] + p["rate"])),
        True,
    ),
    "errors, full": Case(
        mixture(bm.Gaussian(prior=joint.SCALED_MATRIX, errors={"a": "s", "b": "t"})),
        gaussian("full", joint.SCALED_MATRIX),
        has_gaps=True,
    ),
    "errors, tied": Case(
        mixture(bm.Gaussian(covariance="tied_diag", prior=VECTOR, errors={"b": "t"})),
        lambda rng: normal_gamma(rng, copies=1),
        has_gaps=True,
    ),
    "multinomial": Case(
        mixture(
            bm.Multinomial(prior=bm.Dirichlet([1, 2]), fixed={"0": {"probability": [0.8, 0.2]}})
        ),
        lambda rng: {"probability": rng.dirichlet([1, 2], K)},
    ),
    "weibull": Case(
        any_family(
            dist.Weibull,
            {"0": {"concentration": 1}},
            scale=dist.LogNormal(0, 0.7),
            concentration=dist.Uniform(1, 4),
        ),
        drawn(scale=stats.lognorm(0.7), concentration=stats.uniform(1, 3)),
        lambda p: stats.weibull_min(p["concentration"], scale=p["scale"]),
        True,
    ),
    "laplace": Case(
        any_family(dist.Laplace, loc=dist.Normal(0, 2), scale=dist.TruncatedNormal(1, 1, low=0.3)),
        drawn(loc=stats.norm(0, 2), scale=stats.truncnorm(-0.7, np.inf, 1)),
        lambda p: stats.laplace(p["loc"], p["scale"]),
    ),
}


def from_prior(rng, case):
    params = case.from_prior(rng) | {"weights": rng.dirichlet(np.ones(K))}
    for label, value in (case.model.blocks[0].fixed or {"0": {}})["0"].items():
        params[label if label in params else "variance"][0] = value
    return params


def conditions(rng, n_rows):
    """Errors of measurement, of which one is 0, and totals."""
    errors = rng.uniform(0.2, 1.5, (n_rows, 2)) * (np.arange(n_rows) > 0)[:, None]
    return pd.DataFrame(errors, columns=["s", "t"]).assign(n=rng.integers(1, 8, n_rows))


def _spreads(block, params, frame):
    """(k, rows, 2, 2)"""
    errors = getattr(block, "errors", None) or {}
    squares = np.transpose(
        [frame[errors[c]] ** 2 if c in errors else 0 * frame["s"] for c in COLUMNS]
    )
    own = {"variance": params["scale"]} if "scale" in params else params
    return joint.covariances(own)[:, None] + squares[..., None] * np.eye(2)


def simulated(rng, case, params, frame):
    (block,), n = case.model.blocks, len(frame)
    z = rng.choice(K, n, p=params["weights"])
    if case.of_cell:
        return case.of_cell({name: own[z] for name, own in params.items()}).rvs(random_state=rng), z
    if isinstance(block, bm.Multinomial):
        return rng.multinomial(frame["n"], params["probability"][z]), z
    noise = np.linalg.cholesky(_spreads(block, params, frame)[z, np.arange(n)]) @ rng.normal(
        size=(n, 2, 1)
    )
    stretch = np.sqrt(params["df"][z] / rng.chisquare(params["df"][z])) if "df" in params else 1.0
    cells = params["mean"][z] + noise[..., 0] * np.reshape(stretch, (-1, 1))
    is_noise = (z == K - 1) & bool(case.model.noise)
    return np.where(is_noise[:, None], rng.uniform(-BOX, BOX, (n, 2)), cells), z


def log_joint(case, params, frame, y):
    """(k, rows)"""
    (block,), seen = case.model.blocks, ~np.isnan(y)
    if case.of_cell:
        own = case.of_cell({name: value[:, None] for name, value in params.items()})
        each = own.logpdf(y) if hasattr(own.dist, "pdf") else own.logpmf(y)
        each = np.where(seen, each, 0).sum(axis=2)
    elif isinstance(block, bm.Multinomial):
        each = stats.binom.logpmf(y[:, 0], y.sum(axis=1), params["probability"][:, :1])
    else:
        spreads = np.where(
            seen[:, None] & seen[..., None], _spreads(block, params, frame), np.eye(2)
        )
        d, n = np.nan_to_num(y - params["mean"][:, None]), seen.sum(axis=1)
        spreads = np.nan_to_num(spreads) + np.isnan(spreads) * np.eye(2)
        squares = (d * np.linalg.solve(spreads, d[..., None])[..., 0]).sum(axis=2)
        if "df" in params:
            df = params["df"][:, None]
            constant = (
                special.gammaln((df + n) / 2) - special.gammaln(df / 2) - n / 2 * np.log(df / 2)
            )
            squares = (df + n) * np.log1p(squares / df) - 2 * constant
        each = -(squares + np.linalg.slogdet(spreads)[1] + n * np.log(2 * np.pi)) / 2
    if case.model.noise:
        each[-1] = -seen.sum(axis=1) * np.log(2 * BOX)
    return each + np.log(params["weights"])[:, None]


def log_likelihood(case, params, frame, y):
    return special.logsumexp(log_joint(case, params, frame, y), axis=0).sum()


def table_for(case, n_rows, seed=0):
    """From the one of some draws of the prior whose components are furthest apart."""
    rng, best = np.random.default_rng(seed), (-1, None, None)
    frame = conditions(rng, n_rows).assign(n=lambda own: 4 * own["n"])
    for _ in range(60):
        params = from_prior(rng, case) | {"weights": np.array([0.3, 0.3, 0.4])}
        y, z = simulated(rng, case, params, frame)
        y = np.where(case.has_gaps & (rng.random(y.shape) < 0.05), np.nan, y)
        right = np.mean(log_joint(case, params, frame, y).argmax(axis=0) == z)
        best = max(best, (right, y, z), key=lambda own: own[0])
    return frame.assign(a=best[1][:, 0], b=best[1][:, 1]), best[2]
