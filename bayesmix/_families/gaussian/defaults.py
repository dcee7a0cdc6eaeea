"""The default Gaussian prior: the shape that the table's clusters share, at any size."""

from typing import Any

import numpy as np
from scipy import linalg, special

from bayesmix._data.profile import Profile, variances
from bayesmix._families.gaussian.groups import Groups, distinct_rows, rough_groups
from bayesmix._families.gaussian.prior import GaussianPrior, inverse
from bayesmix._families.gaussian.soundness import conditional_variances
from bayesmix._families.gaussian.structure import Structure
from bayesmix._priors.distributions import Gamma, Normal, NormalGamma, NormalWishart
from bayesmix._types import Floats

# A cluster's width is then half-Normal a priori (Gelman 2006), so no tightness surprises it.
_FACTOR_SHAPE = 0.5
# Columns that are exactly collinear still get this share of their spread, given the others.
_LEAST_FREEDOM = 1e-3
# EM for the shape mostly settles in the fewest steps. But a step may only halve it where one group
# is thin, so a group that is a thousand times narrower than the others takes 20 or more.
_FEWEST_STEPS, _MOST_STEPS, _SETTLED = 8, 200, 0.05


def default_prior(
    structure: Structure, profile: Profile, cells: Floats, weights: Floats
) -> GaussianPrior:
    if structure.known:
        reach = np.maximum(profile.reach**2, variances(profile.total))
        return Normal(profile.centre, covariance=4 * reach)
    unit, step = np.sqrt(variances(profile.within)), _steps(profile)
    points, mass = distinct_rows((cells - profile.centre) / unit, weights)
    groups, clusters = rough_groups(points, mass, (step / unit) ** 2 / 12, structure.matrix)

    df = _least_df(groups)
    if structure.tied or structure.spherical:
        shape = groups.scatters.sum(axis=0) / groups.sizes.sum()
    else:
        df = _borrowed_df(clusters, weights.sum())
        shape = _common_shape(groups, df)
    shape = shape * (np.outer(unit, unit) if structure.matrix else unit**2)
    shortfall = np.maximum(step**2 / 4 - variances(shape), 0)
    shape = shape + (np.diag(shortfall) if structure.matrix else shortfall)
    shape = np.full_like(shape, shape.mean()) if structure.spherical else shape

    offset = mass @ np.nan_to_num(points) / np.maximum(mass @ (points == points), 1e-300)
    loc = profile.centre + offset * unit
    kappa = _kappa(np.nan_to_num(points - offset) * unit, shape, profile, structure)
    # A cluster may well be as wide as the whole table.
    widest = max(2 * np.mean(_ratios(profile.total, shape)), 4.0)
    keywords: dict[str, Any] = {
        "factor": Gamma(_FACTOR_SHAPE, _FACTOR_SHAPE / widest),
        "resolution": step,
    }
    if structure.matrix:
        return NormalWishart(loc, kappa, df, inverse(df * shape), **keywords)
    rate = df * shape / 2
    return NormalGamma(loc, kappa, df / 2, rate[0] if structure.spherical else rate, **keywords)


def _steps(profile: Profile) -> Floats:
    """The columns' resolutions, raised where a covariance would be singular all the same."""
    unit = np.sqrt(variances(profile.within))
    # A column that is constant in these rows is as coarse as a column can be.
    step = np.where(profile.resolution > 0, profile.resolution, unit)
    if profile.total.ndim == 1:
        return step
    total = variances(profile.total)
    is_collinear = conditional_variances(profile.total) < np.minimum(1e-10 * total, 1e-6 * unit**2)
    return np.where(is_collinear, np.maximum(step, _LEAST_FREEDOM * unit), step)


def _kappa(deviations: Floats, shape: Floats, profile: Profile, structure: Structure) -> float:
    """A cluster's scatter gains kappa (mean - loc)²: a row's worth or a few, for the furthest."""
    pulled = deviations @ inverse(shape) if structure.matrix else deviations / shape
    # A tied covariance has no factor to make up for groups that were missed.
    width = np.minimum(variances(shape), variances(profile.within) if structure.tied else np.inf)
    furthest = max((deviations * pulled).sum(axis=1).max(), (profile.reach**2 / width).max())
    return float(np.clip(len(shape) / 4, 1, 4) / max(furthest, 16.0))


def _ratios(scatter: Floats, shape: Floats) -> Floats:
    """The scatter over the shape, along each of their common axes."""
    if shape.ndim == 1:
        return np.asarray(scatter / shape)
    unit = np.outer(*[np.sqrt(np.diagonal(shape))] * 2)
    return np.asarray(np.maximum(linalg.eigvalsh(scatter / unit, shape / unit), 0))


def _least_df(groups: Groups) -> float:
    return groups.scatters.shape[1] + 1.0 if groups.scatters.ndim == 3 else 2.0


def _at_one_size(groups: Groups) -> tuple[Floats, Floats]:
    """Each group's scatter as if it had the typical size, and the rows that inform it."""
    rows, scatters = np.maximum(groups.sizes - 1, 1), groups.scatters
    log_sizes = np.array(
        [np.log(variances(own) / n).mean() for own, n in zip(scatters, rows, strict=True)]
    )
    return (scatters.T * np.exp(np.average(log_sizes, weights=rows) - log_sizes)).T, rows


def _common_shape(groups: Groups, df: float) -> Floats:
    """The W of greatest marginal likelihood, by EM. It is a harmonic mean, so it is thin wherever
    some groups are. A prior that is too thin for a cluster adds nothing to it, and does no harm."""
    scatters, rows = _at_one_size(groups)
    invert = inverse if scatters.ndim == 3 else np.reciprocal
    shape, factors = scatters.sum(axis=0) / rows.sum(), np.ones(len(rows))
    for step in range(1, _MOST_STEPS):
        parts = zip(scatters, rows, factors, strict=True)
        precisions = [(df + n) * invert(own + df * s * shape) for own, n, s in parts]
        factors = np.array([len(shape) / (shape * own).sum() for own in precisions])
        before, shape = shape, invert(np.tensordot(factors, precisions, 1) / len(rows))
        if step >= _FEWEST_STEPS and np.abs(_ratios(shape, before) - 1).max() < _SETTLED:
            break
    return np.asarray(shape * np.exp(np.log(factors).mean()))


def _borrowed_df(groups: Groups, n_rows: float) -> float:
    """Where a group has under two rows for each number in its covariance, df rises as far as the
    other groups' shape predicts its own. Elsewhere it would only pull real shapes together."""
    (scatters, rows), least = _at_one_size(groups), _least_df(groups)
    matrix, width = scatters.ndim == 3, scatters.shape[1]
    numbers = width * (width + 1) / 2 if matrix else width
    most = 4 * numbers - 2 * max(n_rows, rows.sum()) / len(rows)
    if len(rows) == 1 or most <= 1:
        return least
    dfs = least + np.append(0, np.geomspace(1, most, 30))
    evidence = sum(
        _log_evidence(_ratios(own, (scatters.sum(axis=0) - own) / (rows.sum() - n)), n, dfs, matrix)
        for own, n in zip(scatters, rows, strict=True)
    )
    return float(dfs[np.argmax(evidence)].round())


def _log_evidence(ratios: Floats, n: float, dfs: Floats, matrix: bool) -> Floats:
    """Of one group's scatter under each df, at the factor that suits it best."""
    width, df, prior = len(ratios), dfs[:, None], dfs[:, None]
    for _ in range(40):
        prior = prior * (df + n) / n * (ratios / (prior + ratios)).mean(axis=1, keepdims=True)
    lost = np.arange(width) if matrix else 0
    gammas = special.gammaln((df + n - lost) / 2) - special.gammaln((df - lost) / 2)
    terms = gammas + (df * np.log(prior) - (df + n) * np.log(prior + ratios)) / 2
    return np.asarray(terms.sum(axis=1))
