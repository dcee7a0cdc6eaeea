"""Right answers worked out with SciPy and by enumeration, sharing no code with the package."""

import itertools
import json
from functools import cache
from pathlib import Path

import numpy as np
from scipy import integrate, special, stats

import bayesmix as bm

REFERENCE = Path(__file__).parents[1] / "reference"


def reference(name):
    return json.loads((REFERENCE / f"{name}.json").read_text())


def two_clouds(apart=6.0, n=200, seed=0):
    truth = np.repeat([0, 1], n)
    return np.random.default_rng(seed).normal(size=(2 * n, 2)) + apart * truth[:, None], truth


def agreement(labels, truth):
    """The share of pairs on which two clusterings agree."""
    labels, truth = np.asarray(labels), np.asarray(truth)
    return ((labels == labels[:, None]) == (truth == truth[:, None])).mean()


# Evidence: log p(x | partition), with the parameters integrated out. `groups` lists row numbers.


def _matrix(value, size):
    return np.asarray(value) if np.ndim(value) == 2 else np.diag(np.broadcast_to(value, size))


def _row_covariance(groups, n, kappa):
    """Of the rows about the prior mean, in units of the cluster covariance."""
    covariance = np.eye(n)
    for rows in groups:
        covariance[np.ix_(rows, rows)] += 1 / kappa
    return covariance


def _gaussian_evidence(block, x, groups):
    prior, (n, size) = block.prior, x.shape
    d = x - np.asarray(prior.loc)
    if isinstance(prior, bm.Normal):
        together = _row_covariance(groups, n, 1) - np.eye(n)
        full = np.kron(np.eye(n), _matrix(block.covariance, size))
        full += np.kron(together, _matrix(prior.covariance, size))
        seen = ~np.isnan(d.ravel())
        return stats.multivariate_normal(cov=full[np.ix_(seen, seen)]).logpdf(d.ravel()[seen])
    among = _row_covariance(groups, n, prior.kappa)
    sharing = [list(range(n))] if block.covariance.startswith("tied") else groups
    total = 0.0
    for rows in sharing:
        u = among[np.ix_(rows, rows)]
        if isinstance(prior, bm.NormalWishart):  # a matrix t
            before = np.linalg.inv(_matrix(prior.scale, size))
            after, df = before + d[rows].T @ np.linalg.solve(u, d[rows]), prior.df + len(rows)
            total += special.multigammaln(df / 2, size) - special.multigammaln(prior.df / 2, size)
            total += (
                prior.df * np.linalg.slogdet(before)[1] - df * np.linalg.slogdet(after)[1]
            ) / 2
            total -= size * (np.linalg.slogdet(u)[1] + len(rows) * np.log(np.pi)) / 2
            continue
        spherical = block.covariance.endswith("spherical")
        for columns in [list(range(size))] if spherical else [[c] for c in range(size)]:
            cells = d[np.ix_(rows, columns)].ravel()
            seen = ~np.isnan(cells)
            shape = np.kron(u, np.eye(len(columns)))[np.ix_(seen, seen)] * prior.rate / prior.shape
            if seen.any():
                total += stats.multivariate_t(shape=shape, df=2 * prior.shape).logpdf(cells[seen])
    return total


def _column_evidence(block, cells, n_levels):
    """By the chain rule: each cell's predictive density, given the ones before it."""
    prior, total = block.prior, 0.0
    if isinstance(block, bm.NegativeBinomial):
        return _negative_binomial_evidence(prior, cells)
    for n, cell in enumerate(cells):
        before = cells[:n]
        if isinstance(block, bm.Poisson):
            rate = prior.rate + n
            total += stats.nbinom.logpmf(cell, prior.shape + before.sum(), rate / (rate + 1))
        elif isinstance(block, bm.Exponential):
            total += stats.lomax.logpdf(cell, prior.shape + n, scale=prior.rate + before.sum())
        elif isinstance(block, bm.Bernoulli):
            total += stats.betabinom.logpmf(
                cell, 1, prior.a + before.sum(), prior.b + n - before.sum()
            )
        elif isinstance(block, bm.Categorical):
            a = prior.concentration
            total += np.log((a + (before == cell).sum()) / (a * n_levels + n))
        else:  # the geometric family of the manual
            total += stats.betanbinom.logpmf(cell, 1, prior.a + n, prior.b + before.sum())
    return total


def _negative_binomial_evidence(prior, cells):
    """By the trapezium rule over the logs, for a Gamma on the rate and a log-Normal dispersion."""
    u, v = np.linspace(-16, 6, 221)[:, None], np.linspace(-9, 9, 181)
    rate, dispersion, r = prior["rate"], prior["dispersion"], np.exp(v)
    logs = stats.loggamma.logpdf(u, rate.shape, -np.log(rate.rate))
    logs = logs + stats.norm.logpdf(v, dispersion.loc, dispersion.scale)
    logs += sum(stats.nbinom.logpmf(cell, r, r / (r + np.exp(u))) for cell in cells)
    return special.logsumexp(logs) + np.log(0.1**2)


def evidence(model, x, groups):
    total = 0.0
    for block in model.blocks:
        own = x[:, list(block.columns)] if block.columns else x
        if isinstance(block, bm.Gaussian):
            total += _gaussian_evidence(block, own, groups)
            continue
        for column, rows in itertools.product(own.T, groups):
            cells, n_levels = column[rows], len(set(column[~np.isnan(column)]))
            total += _column_evidence(block, cells[~np.isnan(cells)], n_levels)
    return total


@cache
def _log_prior_of_counts(weights, counts):
    """log p(z) of one assignment with these component sizes."""
    counts = np.array(counts)
    if isinstance(weights, tuple):
        return counts @ np.log(weights)
    if isinstance(weights, bm.Dirichlet):
        a = np.broadcast_to(weights.concentration, len(counts))
        each = special.gammaln(a + counts) - special.gammaln(a)
        return each.sum() + special.gammaln(a.sum()) - special.gammaln(a.sum() + counts.sum())
    later = (counts.sum() - counts.cumsum())[:-1]

    def given(a):
        return np.prod(a * special.beta(1 + counts[:-1], a + later))

    a = weights.concentration
    if not isinstance(a, bm.Gamma):
        return np.log(given(a))
    density = stats.gamma(a.shape, scale=1 / a.rate).pdf
    return np.log(integrate.quad(lambda value: given(value) * density(value), 0, 60)[0])


def enumerate_posterior(model, x, labels=None):
    """Every (k, assignment) and its posterior probability."""
    ks, zs, logs = _enumerate(model, x, labels)
    return ks, zs, special.softmax(logs)


def log_evidence(model, x, labels=None):
    return special.logsumexp(_enumerate(model, x, labels)[2])


def _enumerate(model, x, labels):
    unknown = isinstance(model.k, bm.UnknownK)
    prior_k = dict(enumerate(model.k.prior, 1)) if unknown else {model.k: 1.0}
    known = {row: label for row, label in enumerate(labels or ()) if label is not None}

    @cache
    def fit_of(groups):
        return evidence(model, x, [list(rows) for rows in groups])

    ks, zs, logs = [], [], []
    for k, mass in prior_k.items():
        for z in itertools.product(range(k), repeat=len(x)):
            if all(z[row] == label for row, label in known.items()):
                groups = sorted(tuple(np.flatnonzero(np.equal(z, j))) for j in set(z))
                prior = _log_prior_of_counts(model.weights, tuple(np.bincount(z, minlength=k)))
                logs.append(np.log(mass) + prior + fit_of(tuple(groups)))
                ks.append(k)
                zs.append(z)
    return np.array(ks), np.array(zs), logs


def coclustering(zs, probabilities):
    return np.tensordot(probabilities, zs[:, :, None] == zs[:, None, :], 1)


# Densities


def component_log_densities(block, params, x):
    """(rows, k) for the cells that are present. `params` holds arrays by their plain names."""
    k = len(next(value for name, value in params.items() if name != "precision_rate"))
    out = np.zeros((len(x), k))
    for (i, row), j in itertools.product(enumerate(x), range(k)):
        seen = ~np.isnan(row)
        if not seen.any():
            continue
        if isinstance(block, bm.Gaussian):
            full = (
                params["covariance"][j]
                if "covariance" in params
                else np.diag(params["variance"][j])
            )
            normal = stats.multivariate_normal(params["mean"][j][seen], full[np.ix_(seen, seen)])
            out[i, j] = normal.logpdf(row[seen])
        elif isinstance(block, bm.Poisson):
            out[i, j] = stats.poisson.logpmf(row, params["rate"][j])[seen].sum()
        elif isinstance(block, bm.Exponential):
            out[i, j] = stats.expon.logpdf(row, scale=1 / params["rate"][j])[seen].sum()
        elif isinstance(block, bm.Bernoulli):
            out[i, j] = stats.bernoulli.logpmf(row, params["probability"][j])[seen].sum()
        else:
            starts = np.cumsum([0, *map(len, block.levels)])
            codes = [starts[c] + block.levels[c].index(row[c]) for c in np.flatnonzero(seen)]
            with np.errstate(divide="ignore"):
                out[i, j] = np.log(params["probability"][j][codes]).sum()
    return out


def log_joint(fit, x):
    """(rows, k) of log w_j p(x_i | j), for a fit with one block."""
    params = {name: value.values for name, value in fit.params.data_vars.items()}
    with np.errstate(divide="ignore"):
        log_weights = np.log(params.pop("weights"))
    params.pop("concentration", None)
    return log_weights + component_log_densities(fit.model.blocks[0], params, np.asarray(x, float))
