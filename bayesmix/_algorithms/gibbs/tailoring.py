"""Fitting a `Tailored` proposal, and judging whether it covers all that the pilots have found."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import special
from scipy.optimize import linear_sum_assignment

from bayesmix._algorithms.gibbs.modes import PilotStudy
from bayesmix._algorithms.gibbs.tailored import degrees, log_standard_t
from bayesmix._algorithms.gibbs.work import SECOND, costs_of
from bayesmix._analysis.relabel import interchangeable
from bayesmix._engine.compiler import compiled
from bayesmix._engine.data_pass import data_pass, responsibilities
from bayesmix._engine.rows import Rows
from bayesmix._engine.shards import Shard
from bayesmix._engine.threads import parallel_map
from bayesmix._model.binding import Binding
from bayesmix._model.numeric import NumericModel
from bayesmix._model.params import Params, member
from bayesmix._model.structure import count_parameters, designs, max_components
from bayesmix._model.unconstrained import Unconstrained
from bayesmix._results.checkpoint import Tailoring
from bayesmix._types import Floats

# All of these were set by hand.
_MOST_COORDINATES = 100  # the curvature takes a pass over the rows for each pair of them
_ROWS_PER_PARAMETER = 5  # in the smallest cluster. With fewer, the posterior is no bell
_MOST_DISAGREEMENT = 0.25  # between two draws' clusterings, in one mode of overlapping clusters
_MOST_ROUNDS, _MOST_WIDENING = 6, 3  # of Newton's method, and of a direction in one round
_TRIALS = 512  # draws, by which the centre is corrected and the proposal judged
_LEAST_ACCEPTANCE = 0.2
_JUMPS_PER_PASS = 1.5  # accepted ones, for each of a sweep's passes over the rows
_UNCOVERED = 4.0  # a log importance weight so far over the mean is of a region that is left out
_BATCH = 256
# From here, plain sweeps would take as long as compiling tailored jumps to match their draws.
_LONG_SWEEP = 2e-4 * SECOND
_SOME_OVERLAP = 0.02  # in nats of doubt about a row's cluster

LogDensity = Callable[[Floats], Floats]


def repays_compiling(binding: Binding, rows: Rows, study: PilotStudy) -> bool:
    """Whether tailored jumps are worth having even for an easy posterior. Where errors of
    measurement swamp a spread, the true values hold it back as assignments do."""
    statistics = study.pilots[study.best].chain.state.statistics
    doubt = (statistics.log_likelihood - statistics.classified) / statistics.counts.sum()
    is_slowed = not binding.numeric.is_conjugate or doubt > _SOME_OVERLAP
    has_errors = any(design.errors for design in designs(binding.model))
    return has_errors or bool(is_slowed and costs_of(binding, rows).sweep > _LONG_SWEEP)


def may_be_one_bell(binding: Binding, study: PilotStudy, was_searched: bool) -> bool:
    """As far as can be told without compiling anything."""
    model, best = binding.model, study.pilots[study.best]
    if not all(term.has_jacobian for term in binding.numeric.terms):
        return False
    k = max_components(model)
    is_near = study.disagreement[study.best] <= _MOST_DISAGREEMENT
    fewest = max(10, _ROWS_PER_PARAMETER * count_parameters(model, 1))
    return bool(
        0 < count_parameters(model, k) <= _MOST_COORDINATES
        and best.chain.state.statistics.counts[:k].min() >= fewest
        and is_near[study.appreciable()].all()
        and (was_searched or len(study.appreciable()) >= len(study.pilots) / 4)
    )


def aligned(binding: Binding, study: PilotStudy) -> list[Params]:
    """Each pilot's latest draws, under the labels that the best one has."""
    k, best = max_components(binding.model), study.labels[study.best]
    allowed = interchangeable(binding.model, len(binding.classes))

    def relabelled(draws: Params, labels: Any) -> Params:
        overlap = np.bincount(k * best + labels, minlength=k * k).reshape(k, k)
        order = np.arange(binding.padded_k)
        order[:k] = linear_sum_assignment(np.where(allowed, overlap, -np.inf), maximize=True)[1]
        return draws.per_component(lambda value: value[:, order])

    return [relabelled(own.draws, z) for own, z in zip(study.pilots, study.labels, strict=True)]


class Target(NamedTuple):
    """The posterior, over the unconstrained parameters."""

    rows: Shard
    model: NumericModel
    space: Unconstrained
    like: Params

    def of_draws(self, draws: Params) -> tuple[Floats, Floats]:
        """Their points, and their log densities."""
        return self._scored(draws, np.zeros((len(draws), self.space.size)), True)

    def log_density(self, points: Floats) -> Floats:
        copies = self.like.each(lambda value: np.broadcast_to(value, (len(points), *value.shape)))
        return self._scored(copies, points, False)[1]

    def _scored(self, draws: Params, points: Floats, of_draws: bool) -> tuple[Floats, Floats]:
        def score(part: Any) -> tuple[Floats, Floats]:
            own = member((draws, points), np.resize(part, _BATCH))
            scored = _scored(*self[:3], *own, np.int64(len(part)), np.bool_(of_draws))
            return scored[0][: len(part)], scored[1][: len(part)]

        parts = np.array_split(np.arange(len(points)), 2 * -(-len(points) // (2 * _BATCH)))
        points, logs = map(np.concatenate, zip(*parallel_map(score, parts), strict=True))
        return points, np.nan_to_num(logs, nan=-np.inf, neginf=-np.inf)


@compiled()
def _scored(
    rows: Shard,
    model: NumericModel,
    space: Unconstrained,
    draws: Params,
    points: Any,
    count: Any,
    of_draws: Any,
) -> tuple[Any, Any]:
    def score(number: Array, done: tuple[Array, Array]) -> tuple[Array, Array]:
        draw, point = member((draws, points), number)
        point = jnp.where(of_draws, space.point(draw), point)
        params = space.at(point, draw)
        log_likelihood = data_pass(model, params, rows, responsibilities).log_likelihood
        own = log_likelihood + model.log_linked_prior(params)
        return done[0].at[number].set(point), done[1].at[number].set(own)

    done: tuple[Any, Any] = jax.lax.fori_loop(0, count, score, (points, jnp.zeros(len(points))))
    return done


def tailored_to(
    target: Target, chains: Params, pilots: list[Params], rng: np.random.Generator
) -> Tailoring | None:
    """From the draws of short `chains`. None if it is seldom accepted, or leaves out a pilot."""
    points, logs = target.of_draws(chains)
    if not np.isfinite(points).all() or (peak := _laplace(target.log_density, points)) is None:
        return None
    centre, root = peak

    def trial() -> tuple[Floats, Floats]:
        """Draws in opposite pairs, and their log importance weights."""
        df, half = degrees(len(centre)), rng.normal(size=(_TRIALS // 2, len(centre)))
        half /= np.sqrt(rng.chisquare(df, (len(half), 1)) / df)
        z = np.concatenate([half, -half])
        return z, target.log_density(centre + z @ root.T) - log_standard_t(np, z)

    # Under a skew the mean is off the peak, by the average slope of those weights.
    z, proposed = trial()
    is_inside = proposed > proposed.max() - 50
    design = np.c_[z, np.ones(len(z))][is_inside]
    centre = centre + root @ np.linalg.lstsq(design, proposed[is_inside])[0][:-1]
    proposed = trial()[1]

    def log_weights(points: Floats, logs: Floats) -> Floats:
        return np.asarray(logs - log_standard_t(np, np.linalg.solve(root, (points - centre).T).T))

    def acceptance(present: Floats) -> Floats:
        log_ratios = np.minimum(proposed - present[:, None], 0)
        return np.asarray(np.exp(log_ratios).mean(axis=1))

    # Weighted draws miss a heavy tail, and the chains may not have settled, so both must agree.
    inside = proposed[np.isfinite(proposed)]
    rate = min(
        special.softmax(inside) @ acceptance(inside), acceptance(log_weights(points, logs)).mean()
    )
    most = special.logsumexp(proposed) - np.log(len(proposed)) + _UNCOVERED
    is_covered = (np.median(log_weights(*target.of_draws(own))) < most for own in pilots)
    if not (rate >= _LEAST_ACCEPTANCE and all(is_covered)):
        return None
    wanted = _JUMPS_PER_PASS * (1 if target.model.is_conjugate else 2)
    return Tailoring(centre, root, int(np.ceil(wanted / rate)))


def _laplace(log_density: LogDensity, points: Floats) -> tuple[Floats, Floats] | None:
    """The peak and a root of the inverse curvature, by Newton's method from the points' moments."""
    centre = points.mean(axis=0)
    root = np.linalg.qr(points - centre, mode="r").T / np.sqrt(len(points))
    for _ in range(_MOST_ROUNDS):
        gradient, hessian = _differences(log_density, centre, root)
        if not np.abs(hessian).max() < 1e6:  # a bound of the prior is that near
            return None
        values, vectors = np.linalg.eigh(-hessian)
        turn = vectors / np.sqrt(np.maximum(values, _MOST_WIDENING**-2))
        root, step = root @ turn, turn.T @ gradient
        centre = centre + root @ step / max(np.abs(step).max() / _MOST_WIDENING, 1)
        if np.abs(step).max() < 1 and values.min() > 1 / 2 and values.max() < 2:
            return centre, root
    return None


@np.errstate(invalid="ignore")
def _differences(log_density: LogDensity, centre: Floats, root: Floats) -> tuple[Floats, Floats]:
    """A gradient and a Hessian along the columns of `root`. Steps as long as the posterior is wide
    give its average curvature, which a kink doesn't upset."""
    size, (i, j) = len(centre), np.triu_indices(len(centre), 1)
    steps = np.concatenate([root.T, root.T[i] + root.T[j]])
    logs = log_density(centre + np.concatenate([0 * steps[:1], steps, -steps]))
    ahead, behind = np.split(logs[1:] - logs[0], 2)
    bends = ahead + behind
    hessian = np.diag(bends[:size])
    hessian[i, j] = hessian[j, i] = (bends[size:] - bends[i] - bends[j]) / 2
    return (ahead - behind)[:size] / 2, hessian
