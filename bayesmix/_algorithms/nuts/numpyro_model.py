"""A bound model as NumPyro sites. Importing NumPyro is slow, so this is imported on first use."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax.flatten_util import ravel_pytree
from numpyro import distributions as dist
from numpyro import handlers
from numpyro.infer.hmc import hmc
from numpyro.infer.util import constrain_fn, potential_energy, unconstrain_fn

from bayesmix._data.encoding import Encoded
from bayesmix._model.mixture import Mixture
from bayesmix._model.params import Params
from bayesmix._model.structure import block_names, distributions, max_components, prior_sizes
from bayesmix._model.variables import variable_names
from bayesmix._priors.distributions import Dirichlet, Gamma, StickBreaking
from bayesmix._types import Arrays


class Frame(NamedTuple):
    """Unconstrained sites are origin + scale * position, so that NUTS never sees the units."""

    origin: Arrays
    scale: Arrays


@dataclass(frozen=True)
class NumPyroModel:
    model: Mixture
    rows: Encoded

    @property
    def _prefixes(self) -> list[str]:
        names = block_names(self.model)
        return [f"{name}_" for name in names] if len(names) > 1 else [""]

    def _sites(self) -> Params:
        k, mixing = max_components(self.model), self._weights()
        parts = zip(distributions(self.model), self._prefixes, self.rows.blocks, strict=True)
        blocks = [block.sites(prefix, k, cells) for block, prefix, cells in parts]
        log_joint = mixing["log_weights"] + sum(block.log_density for block in blocks)
        labels = self.rows.classes[:, None]
        allowed = (labels < 0) | (labels == np.arange(k))
        log_density = jax.nn.logsumexp(log_joint, axis=1, where=allowed)
        numpyro.factor("likelihood", (self.rows.frequencies * log_density).sum())
        return Params(mixing, tuple(block.params for block in blocks))

    def _weights(self) -> Arrays:
        prior, k = self.model.weights, max_components(self.model)
        if isinstance(prior, Dirichlet) and k > 1:
            weights = numpyro.sample("weights", dist.Dirichlet(prior_sizes(self.model)))
            return {"log_weights": jnp.log(weights)}
        if not isinstance(prior, StickBreaking):
            return {"log_weights": jnp.log(jnp.asarray(prior if k > 1 else [1.0]))}
        a, shared = prior.concentration, {}
        if isinstance(a, Gamma):
            a = shared["concentration"] = numpyro.sample(
                "concentration", dist.Gamma(a.shape, a.rate)
            )
        sticks = numpyro.sample("sticks", dist.Beta(1.0, a).expand((k - 1,)).to_event(1))
        left = jnp.append(0.0, jnp.cumsum(jnp.log1p(-sticks)))
        log_weights = jnp.append(jnp.log(sticks), 0.0) + left
        numpyro.deterministic("weights", jnp.exp(log_weights))
        return {"log_weights": log_weights, **shared}

    def as_function(self) -> Callable[[], Arrays]:
        def mixture() -> Arrays:
            params = self._sites()
            named = {"weights": jnp.exp(params.mixing["log_weights"])}
            for names, own in zip(variable_names(self.model), params.blocks, strict=True):
                named |= {names[name]: value for name, value in own.items()}
            return named

        return mixture

    def _site_values(self, params: Params) -> Arrays:
        """Pulled just inside their supports, where the unconstraining maps are finite."""
        weights = np.maximum(np.exp(params.mixing["log_weights"]), 1e-9)
        sticks = (weights / weights[::-1].cumsum()[::-1])[:-1]
        values = params.mixing | {"weights": weights / weights.sum(), "sticks": sticks}
        for block, prefix, own in zip(
            distributions(self.model), self._prefixes, params.blocks, strict=True
        ):
            values |= {prefix + name: value for name, value in block.site_values(own).items()}
        return values

    def coordinates(self, nearby: Params) -> Frame:
        """Centred on the last of some draws, and scaled by their spread."""
        sites = handlers.trace(handlers.seed(self._sites, 0)).get_trace()
        latent = [n for n, s in sites.items() if s["type"] == "sample" and not s["is_observed"]]
        count = len(nearby.mixing["log_weights"])
        values = [self._site_values(nearby.each(lambda v, i=i: v[i])) for i in range(count)]  # type: ignore[misc]
        stacked = {name: np.stack([own[name] for own in values]) for name in latent}
        free = jax.jit(jax.vmap(lambda own: unconstrain_fn(self._sites, (), {}, own)))(stacked)
        free = {name: np.nan_to_num(value, posinf=20, neginf=-20) for name, value in free.items()}
        scale = {name: value.std(axis=0) for name, value in free.items()}
        return Frame(
            {name: value[-1] for name, value in free.items()},
            {name: np.where(value > 0, value, 1.0) for name, value in scale.items()},
        )

    def sampler(self, like: Frame, warmup: int, steps: int) -> tuple[Any, Any]:
        """Functions that begin a chain, and that take it `steps` further."""
        position, unravel = ravel_pytree(like.origin)

        def placed(at: Any, frame: Frame) -> Any:
            return jax.tree.map(lambda x, origin, scale: origin + scale * x, unravel(at), *frame)

        def energy(frame: Frame) -> Any:
            return lambda at: potential_energy(self._sites, (), {}, placed(at, frame))

        init_kernel, sample_kernel = hmc(potential_fn_gen=energy, algo="NUTS")

        def begin(key: Any, frame: Frame) -> Any:
            return init_kernel(jnp.zeros_like(position), warmup, model_args=(frame,), rng_key=key)

        def advance(state: Any, frame: Frame) -> Any:
            def step(state: Any, _: None) -> Any:
                state = sample_kernel(state, model_args=(frame,))
                values = constrain_fn(self._sites, (), {}, placed(state.z, frame))
                return state, (handlers.substitute(self._sites, values)(), state.diverging)

            return jax.lax.scan(step, state, length=steps)

        return jax.jit(begin), jax.jit(advance)
