"""The same model in NumPyro, with the assignments summed out, and NUTS on it."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from bayesmix._algorithms.gibbs.chains import ChainRunner
from bayesmix._algorithms.gibbs.pilots import on_all_rows, run_pilots
from bayesmix._algorithms.init import Start
from bayesmix._algorithms.progress import progress_bar
from bayesmix._algorithms.sampling import Drawn, as_sample, require_room_for_draws
from bayesmix._algorithms.trace import Trace
from bayesmix._engine.ensemble import Ensemble
from bayesmix._engine.local import LocalSource, open_local
from bayesmix._engine.opening import is_dask
from bayesmix._engine.rows import Rows
from bayesmix._engine.threads import checkpoint, parallel_map
from bayesmix._errors import DataError, ModelError
from bayesmix._findings.finding import Kind, found
from bayesmix._findings.wording import warn_of
from bayesmix._limits import MAX_CHAINS, MAX_SWEEPS, require_memory, whole_number
from bayesmix._model.mixture import Mixture, require_mixture
from bayesmix._model.params import Params, member
from bayesmix._model.structure import count_moments, max_components
from bayesmix._numerics.random import stream
from bayesmix._priors.distributions import UnknownK
from bayesmix._results.checkpoint import Checkpoint
from bayesmix._results.fitted import describe_call
from bayesmix._results.posterior import Posterior


def to_numpyro(
    model: Mixture, data: object, *, labels: object = None, sample_weight: object = None
) -> Callable[[], dict[str, Any]]:
    """Write a mixture as an ordinary NumPyro model, with the assignments summed out.

    It has the same priors. Its one observed site, "likelihood", has this term for each row:

        log sum_j w_j p(x_i | j)

    Args:
        model: The `Mixture`, with k as a number.
        data: A table with a row for each observation: a frame, an array or a path.
        labels: Known classes: the name of a column, or a class for each row with None where it is
            unknown, or a dict or Series by row label. Components take the classes' names.
        sample_weight: How many times each row occurred, or the name of such a column.

    Returns:
        A function of no arguments. It returns the parameters under their names in `draws`, so a
        larger model can call it and build on them. Run it with 64-bit floats enabled.

    >>> import numpyro
    >>> model = bm.to_numpyro(bm.Mixture(bm.Poisson(), k=2), bm.datasets.load("articles"))
    >>> sorted(numpyro.handlers.seed(model, 0)())
    ['rate', 'weights']
    """
    from bayesmix._algorithms.nuts.numpyro_model import NumPyroModel

    source = _open(model, data, labels, sample_weight, sampling=False)
    return NumPyroModel(source.binding.model, source.data.counted()).as_function()


def _open(
    model: Mixture, data: object, labels: object, weights: object, sampling: bool
) -> LocalSource:
    if isinstance(require_mixture(model).k, UnknownK):
        raise ModelError("NUTS needs k as a number. For UnknownK, use gibbs.")
    if is_dask(data):
        raise DataError("NUTS takes data in memory, not on Dask. Use gibbs, or call .compute().")
    source = open_local(model, data, labels, weights, sampling)
    width = count_moments(source.binding.model)
    require_memory(
        8 * 4 * source.n_rows * max_components(model) * width, "NUTS's gradient", "Use gibbs."
    )
    warn_of(source.binding.findings)
    return source


def nuts(
    model: Mixture,
    data: object,
    *,
    chains: int = 4,
    draws: int = 1000,
    warmup: int = 1000,
    labels: object = None,
    sample_weight: object = None,
    seed: int = 0,
    progress: bool | None = None,
) -> Posterior:
    """Sample a mixture's posterior with NumPyro's No-U-Turn sampler (Hoffman and Gelman 2014).

    It is slower than `gibbs`, and seldom crosses between modes. It shares none of that sampler's
    conditional distributions, which makes it a check on them.

    Args:
        model: The `Mixture`, with k as a number.
        data: A table with a row for each observation: a frame, an array or a path.
        chains: How many chains to run.
        draws: How many draws to keep from each.
        warmup: How many steps each takes first, to adapt.
        labels: Known classes: the name of a column, or a class for each row with None where it is
            unknown, or a dict or Series by row label. Components take the classes' names.
        sample_weight: A whole number of repeats for each row, or the name of such a column.
        seed: The same seed gives the same result.
        progress: Whether to show a bar. By default it appears after a few seconds.

    Returns:
        A `Posterior`, whose `diagnose` also counts divergences.

    >>> model = bm.Mixture(bm.Poisson(), k=2)
    >>> bm.nuts(model, bm.datasets.load("articles"), draws=50, warmup=100).draws["rate"].shape
    (4, 50, 2, 1)
    """
    from bayesmix._algorithms.nuts.numpyro_model import NumPyroModel

    settings = {
        "chains": whole_number(chains, "chains", 1, MAX_CHAINS),
        "draws": whole_number(draws, "draws", 1, MAX_SWEEPS),
        "warmup": whole_number(warmup, "warmup", 0, MAX_SWEEPS),
        "seed": whole_number(seed, "seed", 0),
    }
    source = _open(model, data, labels, sample_weight, sampling=True)
    binding = source.binding
    require_room_for_draws(binding, chains * draws)
    target = NumPyroModel(binding.model, source.data.counted())
    rows = source.rows(sampling=True, split=False)
    study = on_all_rows(run_pilots(source, None, seed), source, rows, seed)
    nearby = _nearby(source, rows, study.starts(chains), seed)
    params, diverging = _run(target, nearby, draws, warmup, seed, progress)

    n_draws, last = diverging.shape[1], params.each(lambda value: value[:, -1])
    runner = ChainRunner(binding, rows)
    ends = [runner.begin(Start(member(last, c), rows), stream(seed, 6, c)) for c in range(chains)]
    drawn = Drawn(
        "NUTS",
        seed,
        describe_call("nuts", settings, {"labels": labels, "sample_weight": sample_weight}),
        _with_assignments(source, params, seed),
        Checkpoint(last, sweeps=0, warmup_left=0),
        [chain.state for chain in ends],
        stats={"diverging": diverging},
    )
    interruption = [found(Kind.INTERRUPTED, draws=n_draws)] if n_draws < draws else []
    sample = as_sample(source, drawn, list(study.rivals().values()), interruption)
    warn_of(sample._record.findings[len(binding.findings) :])
    return sample


def _nearby(source: LocalSource, rows: Rows, starts: list[Params], seed: int) -> list[Params]:
    """A few Gibbs draws for each chain. They give NUTS a start and a scale, and nothing else."""
    runner = ChainRunner(source.binding, rows)
    chains = [
        runner.begin(Start(start, rows), stream(seed, 3, number))
        for number, start in enumerate(starts)
    ]
    return [trace.params for _, trace in runner.advance(chains, 30)]


def _run(
    model: Any, nearby: list[Params], draws: int, warmup: int, seed: int, progress: bool | None
) -> tuple[Params, Any]:
    """(chain, draw) parameters and divergences, cut short by Ctrl-C once there are draws."""
    from bayesmix._algorithms.nuts.loop import STEPS_PER_CALL, advance, begin

    target, frames = model.target_and_frames(nearby)
    # What `PRNGKey` makes of a seed, were no offset to seeds ever set.
    seeds = [int(stream(seed, 4, chain)) >> 1 for chain in range(len(nearby))]
    keys = [np.array(divmod(own, 2**32), np.uint32) for own in seeds]
    states = [
        begin(target, frame, key, warmup=warmup) for frame, key in zip(frames, keys, strict=True)
    ]

    def step(chain: int) -> Any:
        checkpoint()
        return advance(target, frames[chain], states[chain], warmup=warmup)

    rounds: list[Any] = []
    try:
        with progress_bar(progress, "NUTS", warmup + draws, "steps") as bar:
            while len(rounds) * STEPS_PER_CALL < warmup + draws:
                stepped = parallel_map(step, range(len(states)))
                states, records = map(list, zip(*stepped, strict=True))
                rounds.append(jax.tree.map(lambda *parts: np.stack(parts), *records))
                bar.update(min(STEPS_PER_CALL, bar.total - bar.n))
    except KeyboardInterrupt:
        if len(rounds) * STEPS_PER_CALL <= warmup:
            raise
    return jax.tree.map(  # type: ignore[no-any-return]
        lambda *parts: np.concatenate(parts, axis=1)[:, warmup : warmup + draws], *rounds
    )


def _with_assignments(source: LocalSource, params: Params, seed: int) -> Trace:
    """Each draw's log-likelihood, and component sizes drawn as a Gibbs sweep would draw them."""
    shape = params.log_weights.shape
    flat = params.each(lambda value: value.reshape(-1, *value.shape[2:]))
    rows, rng = source.data.counted().one_per_unit(), np.random.default_rng([seed, 5])
    log_likelihood, counts = [], []
    for scores in Ensemble(source.binding.model, flat).batches(rows):
        log_likelihood.append(scores.log_density @ rows.frequencies)
        chances = np.moveaxis(scores.z, 1, 2) * (1 - 1e-12)
        counts.append(rng.multinomial(rows.frequencies.astype(int), chances).sum(axis=1))
    sizes = np.concatenate(counts).reshape(shape).astype(float)
    return Trace(params, np.concatenate(log_likelihood).reshape(shape[:2]), sizes)
