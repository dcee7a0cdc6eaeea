"""Mixtures with heavy tails, logs and zeros: tables from them, and their densities by SciPy."""

import numpy as np
import pandas as pd
from scipy import special, stats


def t_groups(rng, n=300, df=2.0, apart=8.0, width=2):
    truth = np.repeat([0, 1], n)
    noise = stats.multivariate_t(np.zeros(width), df=df).rvs(2 * n, random_state=rng)
    return noise.reshape(2 * n, width) + apart * truth[:, None], truth


def customers(rng, n=150, zero_chances=(0.4, 0.1), df=np.inf, missing=0.0):
    """Age, and a spend whose log goes with it. The groups are 4 standard deviations apart."""
    truth = np.repeat(np.arange(len(zero_chances)), n)
    shape = [[1, 0.6], [0.6, 1]]
    noise = stats.multivariate_t([0, 0], shape, df=df).rvs(len(truth), random_state=rng)
    spend = np.exp(3 + truth % 2 + 0.5 * noise[:, 1])
    spend *= rng.random(len(truth)) >= np.array(zero_chances)[truth]
    frame = pd.DataFrame({"age": 30 + 20 * truth + 5 * noise[:, 0], "spend": spend})
    return frame.mask(rng.random(frame.shape) < missing), truth


def matrices(params):
    spread = next(params[name] for name in ("scale", "covariance", "variance") if name in params)
    spread = np.asarray(spread)
    return spread if spread.ndim == 3 else spread[..., None] * np.eye(spread.shape[1])


def log_joint(params, x, log=(), zeros=()):
    """(rows, k): log w_j p(x_i | j). `log` and `zeros` are positions of columns."""
    x, log, zeros = np.asarray(x, float), list(log), list(zeros)
    mean, spread = np.asarray(params["mean"]), matrices(params)
    total = np.tile(np.log(np.asarray(params["weights"])), (len(x), 1))
    values = x.copy()
    for position, column in enumerate(zeros):
        chance = np.asarray(params["zero_probability"])[:, position]
        seen = ~np.isnan(x[:, column])
        total[seen] += stats.bernoulli.logpmf(x[seen, column, None] == 0, chance)
        values[x[:, column] == 0, column] = np.nan
    values[:, log] = np.log(values[:, log])
    total -= np.nansum(values[:, log], axis=1)[:, None]
    for seen in np.unique(~np.isnan(values), axis=0):
        rows = (~np.isnan(values) == seen).all(axis=1)
        for j in range(len(mean) * seen.any()):
            df = float(params["df"][j]) if "df" in params else np.inf
            own = stats.multivariate_t(mean[j, seen], spread[j][np.ix_(seen, seen)], df=df)
            total[rows, j] += own.logpdf(values[rows][:, seen])
    return total


def log_density(params, x, log=(), zeros=()):
    return special.logsumexp(log_joint(params, x, log, zeros), axis=1)
