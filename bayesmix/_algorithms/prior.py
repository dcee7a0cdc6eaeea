"""`sample_prior`: what a model says before it has seen a cell."""

import numpy as np

from bayesmix._algorithms.sampling import require_room_for_draws
from bayesmix._analysis import prior
from bayesmix._analysis.agreement import Agreement
from bayesmix._engine.local import open_local
from bayesmix._engine.opening import is_dask
from bayesmix._errors import DataError
from bayesmix._findings.wording import warn_of
from bayesmix._limits import MAX_SWEEPS, whole_number
from bayesmix._model.mixture import Mixture
from bayesmix._model.params import member
from bayesmix._model.structure import k_varies
from bayesmix._results.checkpoint import Checkpoint
from bayesmix._results.fitted import PRIOR, describe_call, fields_of
from bayesmix._results.posterior import Posterior


def sample_prior(
    model: Mixture, data: object, draws: int = 1000, *, sample_weight: object = None, seed: int = 0
) -> Posterior:
    """Draw parameters from the prior, to see what it implies before fitting anything.

    The draws are exact and independent, so there is one chain and nothing to converge. The result
    answers every query as if all the table's cells were missing: `simulate` gives rows from the
    prior predictive distribution, `coassignment` the prior chance that two rows share a cluster,
    and `k_probabilities(occupied=True)` the prior on the number of clusters among so many rows.

    Args:
        model: The mixture, as for `gibbs`.
        data: The table that would be fitted. It gives the columns, levels, covariates and number of
            rows, and sets any default priors.
        draws: How many to make.
        sample_weight: Whole numbers of repeats for each row, or the name of such a column.
        seed: The same seed gives the same draws.

    Returns:
        A `Posterior` that has seen no cell.

    >>> prior = bm.sample_prior(bm.Mixture(bm.Gaussian(), k=2), bm.datasets.load("faithful"))
    >>> round(prior.coassignment(0, 1), 1)
    0.7
    """
    draws, seed = whole_number(draws, "draws", 1, MAX_SWEEPS), whole_number(seed, "seed", 0)
    if is_dask(data):
        raise DataError("sample_prior takes rows in memory. Pass data.sample(frac=...).compute().")
    source = open_local(model, data, None, sample_weight, sampling=True)
    binding = source.binding
    require_room_for_draws(binding, draws)
    warn_of(binding.findings)
    drawn = prior.drawn(binding, source.data, draws, seed)
    (named, stats), sizes = drawn.as_one_chain(binding.model, binding.classes), drawn.sizes
    occupied = np.bincount(np.count_nonzero(sizes, axis=1)).argmax()
    n_clusters = int(occupied) if k_varies(binding.model) else sizes.shape[1]
    settings = {"draws": draws, "seed": seed}
    call = describe_call("sample_prior", settings, {"sample_weight": sample_weight})
    return Posterior(
        **fields_of(source, PRIOR, seed, [], call),
        complete=True,
        _draws=named,
        _stats=stats,
        _agreement=Agreement(n_clusters, (1.0,) * n_clusters, 0.0),
        _checkpoint=Checkpoint(member(drawn.params, slice(1)), sweeps=0, warmup_left=1000),
        _info=None,
    )
