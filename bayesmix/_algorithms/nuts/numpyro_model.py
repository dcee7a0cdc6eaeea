"""A bound model as NumPyro sites. Importing NumPyro is slow, so this is imported on first use."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax.flatten_util import ravel_pytree
from numpyro import distributions as dist
from numpyro import handlers
from numpyro.infer.util import constrain_fn, potential_energy, unconstrain_fn

from bayesmix._algorithms.nuts.loop import Frame, Target
from bayesmix._contract.distribution import Distribution, Layout, Sites
from bayesmix._contract.given import Given
from bayesmix._data.encoding import Encoded
from bayesmix._engine.compiler import compiled
from bayesmix._engine.traced import Traced
from bayesmix._model.columns import batches_of, log_base, log_noise
from bayesmix._model.mixture import Mixture, fixed_names
from bayesmix._model.params import Params, member
from bayesmix._model.scopes import Group, groups_of
from bayesmix._model.structure import (
    as_params,
    block_names,
    distributions,
    fixed_values,
    max_components,
    membership_of,
    noise_position,
    on_rows,
    parameters,
    weights_of,
)
from bayesmix._model.variables import variable_names
from bayesmix._model.weights.membership import MEMBERSHIP
from bayesmix._model.weights.mixing import LOG_WEIGHTS
from bayesmix._numerics.settings import precise
from bayesmix._types import Arrays, Floats

# Each term adds to the cost of a gradient, and ArviZ holds 32 kB for it over 4,000 draws.
_MOST_REPEATED = 100_000


class _Likelihood(dist.Unit):  # type: ignore[misc]
    """A factor whose `log_prob` has a term for each observation. `log_factor` is their sum."""

    pytree_data_fields = ("terms",)

    def __init__(self, terms: Any) -> None:
        super().__init__(terms)
        self.terms, self.log_factor = terms, terms.sum()

    def log_prob(self, value: Any, intermediates: Any = None) -> Any:
        return self.terms


def _pointwise(log_density: Any, frequencies: Floats) -> Any:
    """A term for each observation. Weights that can't be spelt out multiply their rows' terms."""
    if (frequencies % 1).any() or frequencies.sum() > _MOST_REPEATED:
        return (frequencies * log_density)[frequencies > 0]
    return log_density[np.repeat(np.arange(len(frequencies)), frequencies.astype(int))]


@dataclass(frozen=True)
class NumPyroModel:
    model: Mixture
    rows: Encoded

    @property
    def _prefixes(self) -> list[str]:
        """Sites take their block's name wherever another site might have theirs."""
        names, own = block_names(self.model), distributions(self.model)[0].parameters()
        taken = {"weights", "sticks", "likelihood", *parameters(self.model)[0]}
        is_clear = len(names) == 1 and not taken & set(own)
        return [""] if is_clear else [f"{name}_" for name in names]

    def _prior_sites(self) -> tuple[Params, Any]:
        """The parameters, and each unit's log density under them, with its class if known."""
        k = max_components(self.model)
        mixing, rows = weights_of(self.model).sites(k), self.rows
        log_weights = mixing[LOG_WEIGHTS]
        if membership := membership_of(self.model):
            mixing |= membership.sites()
            log_weights = membership.log_prob(mixing, batches_of(self.model, self._units)[0]).T
            shares = self._units.frequencies / self._units.frequencies.sum()
            mixing[LOG_WEIGHTS] = jnp.log(shares @ jnp.exp(log_weights))
        parts = zip(on_rows(self.model, rows), self._prefixes, strict=True)
        blocks = [self._block_sites(block, prefix, cells) for (block, cells), prefix in parts]
        params = as_params(self.model, [mixing, *(block.params for block in blocks)])
        of_cells = sum((block.log_density for block in blocks), log_base(self.model, rows)[:, None])
        if (units := rows.units) is not None:
            of_cells = jax.ops.segment_sum(
                of_cells * units.repeats[:, None], units.of_row, len(units.firsts)
            )
        labels = self._units.classes[:, None]
        allowed = (labels < 0) | (labels == np.arange(k))
        return params, jax.nn.logsumexp(log_weights + of_cells, axis=1, where=allowed)

    def _groups(self, block: Distribution[Any], prefix: str) -> Iterator[tuple[Group, str]]:
        """Each with the prefix of its sites."""
        model, k = self.model, max_components(self.model)
        for group in groups_of(block, fixed_values(model, block), noise_position(model), k):
            yield (
                group,
                f"{prefix}{fixed_names(model)[group.components[0]]}_" if group.held else prefix,
            )

    def _block_sites(self, block: Distribution[Any], prefix: str, cells: Floats) -> Sites:
        k = max_components(self.model)
        if not (block.block._fixed or self.model.noise):
            return block.sites(prefix, k, cells)
        params: Arrays = {}
        log_density = jnp.zeros((len(cells), k))
        for group, own_prefix in self._groups(block, prefix):
            own = _group_sites(self.model, block, group, own_prefix, cells)
            log_density = log_density.at[:, group.components].set(own.log_density)
            for name, parameter in block.parameters().items():
                if name in own.params and parameter.is_shared:
                    params[name] = own.params[name]
                elif name in own.params:
                    blank = jnp.full((k, *own.params[name].shape[1:]), np.nan)
                    params[name] = (
                        params.get(name, blank).at[group.components].set(own.params[name])
                    )
        return Sites(params, log_density)

    @property
    def _units(self) -> Encoded:
        return self.rows.one_per_unit()

    def _sites(self) -> Params:
        """For `nuts`, which needs only the sum of the likelihood's terms."""
        params, log_density = self._prior_sites()
        numpyro.factor("likelihood", (self._units.frequencies * log_density).sum())
        return params

    def as_function(self) -> Callable[[], Arrays]:
        frequencies = self.rows.without_blanks().one_per_unit().frequencies

        def mixture() -> Arrays:
            params, log_density = self._prior_sites()
            site = _Likelihood(_pointwise(log_density, frequencies))
            with numpyro.plate("likelihood_row", len(site.terms)):
                numpyro.sample(
                    "likelihood", site, obs=site.sample(None), infer={"is_auxiliary": True}
                )
            named = {"weights": jnp.exp(params.log_weights)}
            named |= {name: own for name, own in params.mixing.items() if name == MEMBERSHIP}
            for names, own in zip(variable_names(self.model), params.blocks, strict=True):
                named |= {names[name]: value for name, value in own.items()}
            return named

        return mixture

    def _site_values(self, params: Params) -> Arrays:
        values = weights_of(self.model).site_values(params.mixing)
        if membership := membership_of(self.model):
            values |= membership.site_values(params.mixing)
        for block, prefix, own in zip(
            distributions(self.model), self._prefixes, params.blocks, strict=True
        ):
            shared = [name for name, described in block.parameters().items() if described.is_shared]
            for (components, part, held), own_prefix in self._groups(block, prefix):
                if part is not None and not part.is_given_by(held):
                    some = {n: v if n in shared else v[components] for n, v in own.items()} | held
                    values |= {own_prefix + n: v for n, v in part.site_values(some).items()}
        return values

    def target_and_frames(self, nearby: list[Params]) -> tuple[Target, list[Frame]]:
        """Each chain's frame is centred on the last of some draws, and scaled by their spread."""
        latent = self._latent_sites()
        values = [self._stacked_values(draws, latent) for draws in nearby]
        free = partial(unconstrain_fn, self._sites, (), {})
        flattened = Traced.of(jax.vmap(lambda own: ravel_pytree(free(own))[0]), values[0])
        with precise():
            shapes = jax.eval_shape(free, member(values[0], 0))

        def sites(flat: Any) -> Any:
            return ravel_pytree(jax.tree.map(jnp.zeros_like, shapes))[1](flat)

        def energy(flat: Any) -> Any:
            return potential_energy(self._sites, (), {}, sites(flat))

        def params(flat: Any) -> Any:
            return handlers.substitute(
                self._sites, constrain_fn(self._sites, (), {}, sites(flat))
            )()

        frames = [_frame(_called(flattened, own)) for own in values]
        return Target(*(Traced.of(f, frames[0].origin) for f in (energy, params))), frames

    def _latent_sites(self) -> list[str]:
        def values() -> Arrays:
            sites = handlers.trace(handlers.seed(self._sites, 0)).get_trace()
            drawn = (s for s in sites.values() if s["type"] == "sample" and not s["is_observed"])
            return {site["name"]: site["value"] for site in drawn}

        with precise():
            return list(jax.eval_shape(values))

    def _stacked_values(self, draws: Params, latent: list[str]) -> Arrays:
        values = [self._site_values(member(draws, number)) for number in range(len(draws))]
        return {name: np.stack([own[name] for own in values]) for name in latent}


def _group_sites(
    model: Mixture, block: Distribution[Any], group: Group, prefix: str, cells: Floats
) -> Sites:
    components, own, held = group
    if own is None:
        return Sites({}, log_noise(model, block, cells)[:, None])
    if own.is_given_by(held):
        terms, batch = own.terms(Layout(cells.shape[1])), block.batch(cells)
        return Sites(held, sum(Given(t).log_prob(t.prepared(held), batch) for t in terms).T)  # type: ignore[union-attr]
    values = {prefix + name: value for name, value in held.items()}
    with (
        handlers.block(hide_fn=lambda site: site["name"] in values),
        handlers.substitute(data=values),
    ):
        params, log_density = own.on(block.covariates).sites(prefix, len(components), cells)
    return Sites(params | held, log_density)


@compiled()
def _called(function: Traced, argument: Any) -> Any:
    return function(argument)


def _frame(draws: Floats) -> Frame:
    draws = np.nan_to_num(draws, posinf=20, neginf=-20)
    scale = draws.std(axis=0)
    return Frame(draws[-1], np.where(scale > 0, scale, 1.0))
