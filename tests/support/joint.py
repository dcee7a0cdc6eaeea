"""Draws of parameters and rows from their joint distribution, made with SciPy, and a z test.

If parameters come from the prior and rows from the model, the pair is a draw from the joint
distribution, and it still is after any number of correct steps (Geweke 2004). So every function of
the pair has the same mean before and after.
"""

from dataclasses import replace

import numpy as np
from scipy import special, stats

import bayesmix as bm
from bayesmix._engine.opening import open_source
from bayesmix._model.params import Params

K = 3
COMPLETE = np.zeros((6, 2), bool)
GAPS = np.array([[0, 0], [1, 0], [0, 0], [0, 1], [0, 1], [1, 1]], bool)
WIDE_GAPS = np.array([[0, 0, 0], [1, 1, 0], [0, 0, 1], [0, 1, 1], [1, 0, 0], [0, 0, 0]], bool)

LOOSE = bm.Normal([1, -1], covariance=[2, 0.5])
TILTED = bm.Normal([1, -1], covariance=[[2, 0.7], [0.7, 0.5]])
WISHART = bm.Wishart(3.5, [[0.8, -0.4], [-0.4, 0.5]])
FIXED, SHARED = bm.Gamma(2, 1.5), bm.Gamma(2, bm.Gamma(3, 2))
JOINT = bm.NormalWishart(0.5, 0.7, 4, [[0.8, -0.5, 0.2], [-0.5, 0.6, 0], [0.2, 0, 1]])
# The floors cut off a third or more of these priors.
FREE = {"factor": bm.Gamma(1.5, 1.2), "resolution": [1.0, 0.6]}
SCALED_MATRIX = bm.NormalWishart([0.5, 0], 0.7, 4, [[0.8, -0.4], [-0.4, 0.5]], **FREE)
SCALED_VECTOR = bm.NormalGamma([0.5, 0], [0.7, 0.3], 2, 0.6, **FREE)
TAME = bm.NormalWishart([0.5, 0], 2, 8, [[3, -1], [-1, 9]])  # whose exponentials stay finite

PLAIN, LEARNT, HEAVY = bm.Gaussian(), bm.StudentT(), bm.StudentT(df=2.5)

CASES = {
    "full, scaled": ("full", SCALED_MATRIX, COMPLETE),
    "tied, scaled": ("tied", SCALED_MATRIX, COMPLETE),
    **{f"{s}, scaled": (s, SCALED_VECTOR, GAPS) for s in ("diag", "spherical", "tied_diag")},
    **{
        f"{s}, independent": (s, bm.Independent(TILTED, WISHART), COMPLETE)
        for s in ("full", "tied")
    },
    **{f"{s}, missing": (s, JOINT, WIDE_GAPS) for s in ("full", "tied")},
    "full, independent, missing": ("full", bm.Independent(TILTED, WISHART), GAPS),
    **{
        f"{s}, {name} rate": (s, bm.Independent(LOOSE, precision), GAPS)
        for s in ("diag", "spherical", "tied_diag", "tied_spherical")
        for name, precision in (("fixed", FIXED), ("shared", SHARED))
    },
    "diag, correlated mean": ("diag", bm.Independent(TILTED, FIXED), COMPLETE),
    # With a family other than a plain Gaussian, last.
    "t, full, scaled": ("full", SCALED_MATRIX, COMPLETE, LEARNT),
    "t, full, missing": ("full", JOINT, WIDE_GAPS, HEAVY),
    "t, tied, scaled": ("tied", SCALED_MATRIX, GAPS, LEARNT),
    "t, diag, scaled": ("diag", SCALED_VECTOR, GAPS, HEAVY),
    "t, full, independent": ("full", bm.Independent(TILTED, WISHART), COMPLETE, HEAVY),
    "t, spherical, shared rate": ("spherical", bm.Independent(LOOSE, SHARED), GAPS, LEARNT),
    "zeros, full, scaled": ("full", SCALED_MATRIX, GAPS, bm.Gaussian(zeros=True)),
    "zeros, tied, scaled": ("tied", SCALED_MATRIX, COMPLETE, bm.Gaussian(zeros=[0])),
    "zeros, diag": ("diag", SCALED_VECTOR, GAPS, bm.Gaussian(zeros=[1])),
    "zeros, t, diag, missing": ("diag", SCALED_VECTOR, GAPS, bm.StudentT(zeros=[1])),
    "zeros, t, full": ("full", JOINT, WIDE_GAPS, bm.StudentT(df=2.5, zeros=[0, 2])),
    "zeros, log, t, full": ("full", TAME, COMPLETE, bm.StudentT(log=[1], zeros=[1])),
}


def scaled_component(rng, structure, prior):
    """A factor and a covariance, drawn again until they clear the floor."""
    floor = (np.array(prior.resolution) / 2) ** 2
    while True:
        s = rng.gamma(prior.factor.shape, 1 / prior.factor.rate)
        if isinstance(prior, bm.NormalWishart):
            noise = rng.multivariate_normal([0, 0], np.array(prior.scale) / s, int(prior.df))
            covariance = np.linalg.inv(noise.T @ noise)
        elif structure.endswith("spherical"):
            covariance, floor = np.eye(2) * s * prior.rate / rng.gamma(prior.shape), floor.min()
        else:
            covariance = np.diag(s * prior.rate / rng.gamma(prior.shape, size=2))
        if (np.diagonal(np.linalg.cholesky(covariance)) ** 2 >= floor).all():
            return s, covariance


def from_scaled_prior(rng, structure, prior):
    drawn = [scaled_component(rng, structure, prior) for _ in range(K)]
    if structure.startswith("tied"):
        drawn = [(1.0, drawn[0][1])] * K
    s, spread = map(np.array, zip(*drawn, strict=True))
    noise = (np.linalg.cholesky(spread) @ rng.normal(size=(K, 2, 1)))[..., 0]
    params = {"mean": prior.loc + noise / np.sqrt(s[:, None] * prior.kappa)}
    if isinstance(prior, bm.NormalWishart):
        return params | {"covariance": spread}
    return params | {"variance": np.einsum("kii->ki", spread)}


def from_prior(rng, structure, prior, size):
    if getattr(prior, "factor", None):
        return with_weights(rng, from_scaled_prior(rng, structure, prior))
    copies, params = 1 if structure.startswith("tied") else K, {}
    precision = getattr(prior, "precision", prior)
    if isinstance(precision, bm.Gamma):
        width, rate = 1 if structure.endswith("spherical") else size, precision.rate
        if isinstance(rate, bm.Gamma):
            rate = rng.gamma(rate.shape, 1 / rate.rate, width)
            params["precision_rate"] = rate * np.ones(size)
        params["variance"] = (
            rate / rng.gamma(precision.shape, size=(copies, width)) * np.ones((K, size))
        )
    else:
        drawn = stats.wishart.rvs(precision.df, precision.scale, copies, random_state=rng)
        params["covariance"] = np.linalg.inv(drawn) * np.ones((K, 1, 1))
    if isinstance(prior, bm.Independent):
        spread = np.array(prior.mean.covariance)
        loc, spread = prior.mean.loc, np.diag(spread) if spread.ndim == 1 else spread
    else:
        loc, spread = prior.loc, params["covariance"] / prior.kappa
    params["mean"] = loc + (np.linalg.cholesky(spread) @ rng.normal(size=(K, size, 1)))[..., 0]
    return with_weights(rng, params)


def with_weights(rng, own):
    shared = ((1, "precision_rate"),) if "precision_rate" in own else ()
    return Params({"log_weights": np.log(rng.dirichlet(np.ones(K)))}, (own,), shared)


def covariances(own):
    return own["covariance"] if "covariance" in own else own["variance"][..., None] * np.eye(2)


def marks(option, size):
    return np.full(size, bool(option)) if option in (None, True) else np.isin(range(size), option)


def family_params(rng, family, size):
    own = {}
    if isinstance(family, bm.StudentT):
        drawn = rng.gamma(2, 10, 10 * K)
        own["df"] = np.full(K, family.df) if family.df else drawn[(drawn > 1) & (drawn < 200)][:K]
    if family.zeros:
        own["zero_probability"] = rng.beta(1.5, 1.5, (K, marks(family.zeros, size).sum()))
    return own


def log_densities(own, x, family):
    """(rows, components), less what no parameter changes."""
    size, df = x.shape[1], own.get("df")
    with_zeros, logged = marks(family.zeros, size), marks(family.log, size)
    values = np.where(with_zeros & (x == 0), np.nan, x)
    values[:, logged] = np.log(values[:, logged])
    seen, cells = ~np.isnan(values), x[:, None, with_zeros]
    both = (seen[:, :, None] & seen[:, None, :])[:, None]
    padded = np.where(both, covariances(own), np.eye(size))
    d = np.where(seen[:, None], values[:, None] - own["mean"], 0)
    squares = (d * np.linalg.solve(padded, d[..., None])[..., 0]).sum(axis=2)
    if df is not None:
        n = seen.sum(axis=1)[:, None]
        constant = special.gammaln((df + n) / 2) - special.gammaln(df / 2)
        squares = (df + n) * np.log1p(squares / df) + n * np.log(df) - 2 * constant
    zero = own.get("zero_probability", 0.5)
    of_zeros = np.log(np.where(np.isnan(cells), 1, np.where(cells == 0, zero, 1 - zero)))
    return of_zeros.sum(axis=2) - (squares + np.linalg.slogdet(padded)[1]) / 2


def functions(params, x, family):
    own, log_weights = params.blocks[0], params.mixing["log_weights"]
    fit = special.logsumexp(log_weights + log_densities(own, x, family), axis=1)
    full, mean = covariances(own), np.arcsinh(own["mean"])
    extras = [np.log(own[name]).mean(axis=0) for name in ("df", "zero_probability") if name in own]
    return np.hstack(
        [
            fit.sum(), log_weights.mean(), np.linalg.slogdet(full)[1].mean(),
            np.linalg.inv(full).mean(axis=0).ravel(), mean.mean(axis=0), (mean**2).mean(axis=0),
            (mean[:, 0] * mean[:, 1]).mean(), np.log(own.get("precision_rate", 1 / full[0, 0, :1])),
            *extras,
        ]
    )  # fmt: skip


def replicates(count, structure, prior, gaps, family=PLAIN):
    rng, size = np.random.default_rng(1), gaps.shape[1]
    with_zeros, logged = marks(family.zeros, size), marks(family.log, size)
    for _ in range(count):
        params = from_prior(rng, structure, prior, size)
        own = params.blocks[0] | family_params(rng, family, size)
        z = rng.choice(K, len(gaps), p=np.exp(params.mixing["log_weights"]))
        roots = np.linalg.cholesky(covariances(own))[z]
        noise = (roots @ rng.normal(size=(len(z), size, 1)))[..., 0]
        if "df" in own:
            noise *= np.sqrt(own["df"][z] / rng.chisquare(own["df"][z]))[:, None]
        x = own["mean"][z] + noise
        x[:, logged] = np.exp(x[:, logged])
        if family.zeros:
            x[:, with_zeros] *= rng.random(x[:, with_zeros].shape) > own["zero_probability"][z]
        yield replace(params, blocks=(own,)), np.where(gaps, np.nan, x)


def source_for(structure, prior, gaps, family=PLAIN):
    model = bm.Mixture(replace(family, covariance=structure, prior=prior), k=K)
    x = np.random.default_rng(0).normal(size=gaps.shape)
    if family.zeros:  # as many in a row as any replicate can have, short of all its cells
        x = np.abs(x)
        x[0, np.flatnonzero(marks(family.zeros, x.shape[1]))[: x.shape[1] - 1]] = 0
    return open_source(model, np.where(gaps, np.nan, x), None, None, True)


def largest_z(pairs, moved, family=PLAIN):
    before = np.array([functions(params, x, family) for params, x in pairs])
    after = np.array([functions(p, x, family) for p, (_, x) in zip(moved, pairs, strict=True)])
    varying = np.ptp(before, axis=0) > 0  # a diagonal precision's zeros don't
    change = (after - before)[:, varying]
    assert (change.std(axis=0) > 0.3 * before[:, varying].std(axis=0)).all(), "it hardly moves"
    return np.abs(change.mean(axis=0) / stats.sem(change)).max()
