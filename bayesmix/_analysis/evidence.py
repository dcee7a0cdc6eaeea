"""The evidence p(x), by bridge sampling (Meng and Wong 1996) between the posterior and a proposal.

Each half of the draws defines a proposal q, a mixture over a library of them, and the other half
gets the importance weights ω = p(x | θ) p(θ) / q(θ). Using one half for both would bias the answer.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array
from scipy import optimize, special

from bayesmix._data.encoding import Encoded
from bayesmix._engine.compiler import compiled
from bayesmix._engine.ensemble import Ensemble, evenly, spaced
from bayesmix._engine.library import in_batches, library_of, library_size
from bayesmix._engine.proposals import Proposal, importance_draw
from bayesmix._engine.rows import LocalRows, for_sampling
from bayesmix._engine.shards import power_of_two
from bayesmix._engine.source import shape_of
from bayesmix._engine.threads import parallel_map
from bayesmix._model.binding import Binding
from bayesmix._model.numeric import NumericModel
from bayesmix._model.params import Params, member
from bayesmix._types import Floats, Integers

# All set by hand. Larger libraries and samples lower the Monte Carlo error, and take longer.
_LARGEST_LIBRARY = 512
_MOST_DRAWS = 2000  # from each half
_PROPOSALS_PER_DRAW = 3
_MOST_SCORES = 1e9  # rows x components, over all the proposals
_BATCHES = 16


class Evidence(NamedTuple):
    log_evidence: float
    mcse: float
    overlap: float  # how many of the points could have come from either distribution


def estimate_evidence(
    binding: Binding, rows: Encoded, draws: Params, log_likelihood: Floats, seed: int
) -> Evidence:
    """From draws under the sampler's own labels, chain after chain, and their (chain, draw) of
    log-likelihoods."""
    # A few rows have few clusterings, so the work is better spent on more proposals.
    size = int(np.clip(power_of_two(8 * rows.unit_frequencies.sum()), 64, _LARGEST_LIBRARY))
    per_draw = _PROPOSALS_PER_DRAW * _LARGEST_LIBRARY // size
    shape = shape_of(binding, len(rows))
    packed = LocalRows.of(binding, for_sampling(binding, rows), shape).on_device()
    most = np.clip(_MOST_SCORES / (len(rows) * binding.padded_k * per_draw), 200, _MOST_DRAWS)
    positions = np.arange(log_likelihood.size).reshape(log_likelihood.shape)
    halves = [half.ravel() for half in np.array_split(positions, 2, axis=1)]

    def weigh_half(number: int) -> Evidence:
        other, own = halves[1 - number], halves[number][evenly(len(halves[number]), int(most))]
        chosen = other[spaced(len(other), library_size(binding, size))]
        library = library_of(binding, packed, member(draws, chosen), seed + number)
        weigh = partial(_weighed, binding, library, np.random.default_rng([seed, 8, number]))
        _, of_draws = weigh(member(draws, own), stay=True)
        # Any parameters will do to show the shape of the proposals.
        blanks = member(draws, np.tile(own, per_draw))
        proposed, of_proposals = weigh(blanks, stay=False)
        of_proposals += _log_likelihoods(Ensemble(binding.model, proposed), rows.one_per_unit())
        return bridge(of_draws + log_likelihood.ravel()[own], of_proposals)

    first, second = weigh_half(0), weigh_half(1)
    # The halves' own disagreement stands in if it is more than their errors allow for.
    mcse = max(np.hypot(first.mcse, second.mcse) / 2, abs(first[0] - second[0]) / 4)
    return Evidence((first[0] + second[0]) / 2, float(mcse), first.overlap + second.overlap)


def bridge(of_draws: Floats, of_proposals: Floats) -> Evidence:
    """From log ω at successive draws of the posterior, and at independent draws of q.

    The estimate is the point at which the two samples expect as many of their members to have come
    from the other. Its error is Frühwirth-Schnatter's (2004), with batch means for the chain.
    """
    of_proposals = np.where(np.isnan(of_proposals), -np.inf, of_proposals)
    log_odds = np.log(len(of_draws) / len(of_proposals))

    def log_chances(estimate: float) -> tuple[Floats, Floats]:
        return (
            special.log_expit(estimate - of_draws - log_odds),
            special.log_expit(of_proposals - estimate + log_odds),
        )

    def imbalance(estimate: float) -> float:
        return float(np.subtract(*map(special.logsumexp, log_chances(estimate))))

    both = np.concatenate([of_draws, of_proposals])
    if not (np.isfinite(of_draws).all() and np.isfinite(of_proposals).any()):
        return Evidence(np.nan, np.nan, 0.0)
    low = min(of_draws.min(), of_proposals.max())
    estimate = optimize.brentq(imbalance, low - 30, both.max() + 30)
    drawn, proposed = (np.exp(own - own.max()) for own in log_chances(estimate))
    batches = np.array([part.mean() for part in np.array_split(drawn, _BATCHES)])
    variance = max(batches.var(ddof=1) / _BATCHES, drawn.var() / len(drawn)) / drawn.mean() ** 2
    variance += proposed.var() / len(proposed) / proposed.mean() ** 2
    overlap = np.exp(log_chances(estimate)[0]).sum()
    return Evidence(float(estimate), float(np.sqrt(variance)), float(overlap))


def _weighed(
    binding: Binding, library: Proposal, rng: np.random.Generator, params: Params, stay: bool
) -> tuple[Params, Floats]:
    streams = rng.integers(2**63, size=len(params), dtype=np.uint64)
    task = partial(_weigh, binding.numeric, library, binding.initial, np.bool_(stay))
    return in_batches(task, (params, streams))


@compiled()
def _weigh(
    model: NumericModel, library: Proposal, initial: Params, stay: Any, batch: tuple[Params, Any]
) -> tuple[Params, Floats]:
    def weigh(own: tuple[Params, Array]) -> tuple[Params, Array]:
        return importance_draw(own[1], model, library, initial, own[0], stay)

    weighed: tuple[Params, Floats] = jax.lax.map(weigh, batch)
    return weighed


def _log_likelihoods(ensemble: Ensemble, rows: Encoded) -> Floats:
    def of_run(run: Integers) -> Floats:
        some = rows.take(run)
        return np.concatenate([s.log_density @ some.frequencies for s in ensemble.batches(some)])

    runs = np.array_split(np.arange(len(rows)), -(-len(rows) // 2048))
    return np.asarray(sum(parallel_map(of_run, runs)))
