"""Models with covariates and units, in SciPy: their priors, their tables and their likelihoods."""

from dataclasses import replace

import joint
import numpy as np
import pandas as pd
from scipy import special, stats

import bayesmix as bm

K = joint.K
OWN = bm.Slopes(0.8, loc=[0.3], covariance=[[1.5]], centre=[0.4])
BOTH = bm.Slopes([0.8, 0.5], loc=[0.3, -0.2], covariance=[1.5, 0.7], centre=[0.4, -0.3])
SHARED = replace(BOTH, scale=0.6)
LOGIT = bm.Logit(["v"], bm.Slopes(1.2, covariance=[[0.8]], centre=[0.5]))
TWO, ON_X, ON_BOTH = ["y", "y2"], {"given": "x", "slopes": OWN}, {"given": "x", "shared": "w"}
COUNTS = {"rate": bm.Gamma(3, 1), "dispersion": bm.LogNormal(1, 0.7)}


def mixture(block, **options):
    return bm.Mixture(block, k=K, **options)


CASES = {
    "diag, shared, units, logit": mixture(
        bm.Gaussian(TWO, covariance="diag", prior=joint.SCALED_VECTOR, slopes=BOTH, **ON_BOTH),
        weights=LOGIT,
        unit="unit",
    ),
    "full": mixture(bm.Gaussian(TWO, prior=joint.SCALED_MATRIX, **ON_X)),
    "t, tied, shared": mixture(
        bm.StudentT(
            TWO,
            covariance="tied",
            prior=bm.Independent(joint.TILTED, joint.WISHART),
            slopes=BOTH,
            **ON_BOTH,
        )
    ),
    "poisson, shared, units": mixture(
        bm.Poisson("y", prior=bm.Gamma(3, 1), exposure="size", slopes=SHARED, **ON_BOTH),
        unit="unit",
    ),
    "binomial, logit": mixture(
        bm.Binomial(TWO, trials="size", prior=bm.Beta(2, 3), **ON_X), weights=LOGIT
    ),
    "negative binomial": mixture(bm.NegativeBinomial("y", prior=COUNTS, exposure="size", **ON_X)),
}


def covariates(rng, n_units):
    """Units have from one to three rows, which are not together."""
    unit = rng.permutation(np.repeat(np.arange(n_units), 1 + np.arange(n_units) % 3))
    x, w = rng.normal(size=(2, len(unit)))
    columns = {"x": x, "w": w, "v": rng.normal(size=n_units)[unit], "unit": unit}
    return pd.DataFrame(columns | {"size": rng.integers(1, 5, len(unit))})


def _coefficients(rng, at_centre, prior, n_shared):
    """(K, terms, columns)"""
    sd = np.sqrt(np.ravel(prior.covariance))[:, None] * np.asarray(prior.scale)
    loc = np.reshape(prior.loc or 0, (-1, 1))
    slopes = loc + sd * rng.normal(size=(K, len(sd), at_centre.shape[1]))
    slopes[:, len(sd) - n_shared :] = slopes[:1, len(sd) - n_shared :]
    intercepts = at_centre - np.einsum("ktc,t->kc", slopes, prior.centre)
    return np.concatenate([intercepts[:, None], slopes], axis=1)


def from_prior(rng, model):
    """Under the names that a result has."""
    (block,), own = model.blocks, {}
    shape, weights = (K, len(block.columns)), rng.dirichlet(np.ones(K))
    if isinstance(block, bm.Binomial):
        at_centre = special.logit(rng.beta(2, 3, shape))
    elif isinstance(block, bm.Poisson | bm.NegativeBinomial):
        at_centre = np.log(rng.gamma(3, 1, shape))
        own = {"dispersion": rng.lognormal(1, 0.7, shape)} if isinstance(block.prior, dict) else {}
    else:
        own = dict(joint.from_prior(rng, block.covariance, block.prior, 2).blocks[0])
        own, at_centre = own | joint.family_params(rng, block, 2), own["mean"]
        del own["mean"]
    own["coefficient"] = _coefficients(rng, at_centre, block.slopes, len(block.shared or ()))
    if isinstance(model.weights, bm.Logit):
        each = _coefficients(rng, np.log(weights)[:, None], model.weights.prior, 0)[..., 0]
        own["membership"] = each - each.mean(axis=0)
    return own | {"weights": weights}


def _design(frame, names):
    return np.column_stack([np.ones(len(frame)), *(frame[name] for name in names)])


def log_weights(model, params, frame):
    """(rows, k)"""
    if "membership" not in params:
        return np.tile(np.log(params["weights"]), (len(frame), 1))
    return special.log_softmax(_design(frame, model.weights.given) @ params["membership"].T, axis=1)


def _predictors(block, params, frame):
    """(k, rows, columns)"""
    return _design(frame, [*(block.given or ()), *(block.shared or ())]) @ params["coefficient"]


def _of_counts(block, params, frame):
    predictors, size = _predictors(block, params, frame), np.asarray(frame["size"])[:, None]
    if isinstance(block, bm.Binomial):
        return stats.binom, (size, special.expit(predictors))
    mean = size * np.exp(predictors)
    if isinstance(block, bm.Poisson):
        return stats.poisson, (mean,)
    r = params["dispersion"][:, None]
    return stats.nbinom, (r, r / (r + mean))


def _spreads(params):
    return params["scale"] if "scale" in params else joint.covariances(params)


def units_of(model, frame):
    return np.asarray(frame["unit"]) if model.unit else np.arange(len(frame))


def simulated(rng, model, params, frame):
    """(rows, columns) of responses, and each row's component."""
    (block,), units, rows = model.blocks, units_of(model, frame), np.arange(len(frame))
    noise = rng.gumbel(size=(len(frame), len(params["coefficient"])))[units]
    z = (log_weights(model, params, frame) + noise).argmax(axis=1)
    if not isinstance(block, bm.Gaussian | bm.StudentT):
        kind, arguments = _of_counts(block, params, frame)
        return kind.rvs(*arguments, random_state=rng)[z, rows].astype(float), z
    roots = np.linalg.cholesky(_spreads(params))[z]
    noise = (roots @ rng.normal(size=(len(z), roots.shape[1], 1)))[..., 0]
    if "df" in params:
        noise *= np.sqrt(params["df"][z] / rng.chisquare(params["df"][z]))[:, None]
    return _predictors(block, params, frame)[z, rows] + noise, z


def log_densities(block, params, frame, y):
    """(rows, k)"""
    seen = ~np.isnan(y)
    if not isinstance(block, bm.Gaussian | bm.StudentT):
        kind, arguments = _of_counts(block, params, frame)
        return np.where(seen, kind.logpmf(y, *arguments), 0).sum(axis=2).T
    d, n = np.where(seen, y - _predictors(block, params, frame), 0), seen.sum(axis=1)
    spreads = np.where(
        seen[:, None] & seen[..., None], _spreads(params)[:, None], np.eye(y.shape[1])
    )
    squares = (d * np.linalg.solve(spreads, d[..., None])[..., 0]).sum(axis=2)
    if (df := params.get("df")) is not None:
        df = df[:, None]
        constant = special.gammaln((df + n) / 2) - special.gammaln(df / 2) - n / 2 * np.log(df / 2)
        squares = (df + n) * np.log1p(squares / df) - 2 * constant
    return -(squares + np.linalg.slogdet(spreads)[1] + n * np.log(2 * np.pi)).T / 2


def log_joint(model, params, frame, y=None):
    """(units, k), in the order of their numbers."""
    (block,), units = model.blocks, units_of(model, frame)
    y = frame[list(block.columns)].to_numpy(float) if y is None else y
    members = units == np.unique(units)[:, None]
    of_weights = log_weights(model, params, frame)[members.argmax(axis=1)]
    return of_weights + members @ log_densities(block, params, frame, y)


def log_likelihood(model, params, frame, y=None):
    return special.logsumexp(log_joint(model, params, frame, y), axis=1).sum()


def table_for(model, n_units=150, seed=0, missing=0.05):
    """From three clusters that are fairly well apart, and those rows' components."""
    rng = np.random.default_rng(seed)
    frame, params, (block,) = covariates(rng, n_units), from_prior(rng, model), model.blocks
    is_measured = isinstance(block, bm.Gaussian | bm.StudentT)
    params["coefficient"][:, 0] = np.array([-1.0, 0.5, 2.0])[:, None] * (5 if is_measured else 1.3)
    params |= {"weights": np.array([0.3, 0.3, 0.4])}
    params |= (
        {"membership": np.array([[0, -1.0], [0, 0], [0, 1]])} if "membership" in params else {}
    )
    params |= {"dispersion": np.full((K, 1), 15.0)} if "dispersion" in params else {}
    params |= {"df": np.full(K, 4.0)} if "df" in params else {}
    frame["size"] *= 8
    y, z = simulated(rng, model, params, frame)
    frame[list(block.columns)] = np.where(rng.random(y.shape) < missing, np.nan, y)
    return frame, z


def with_default_priors(model):
    weights = (
        bm.Logit(model.weights.given) if isinstance(model.weights, bm.Logit) else model.weights
    )
    return replace(
        model, blocks=[replace(model.blocks[0], prior=None, slopes=None)], weights=weights
    )


def estimates(fit):
    return {name: own.values for name, own in fit.params.items()}
