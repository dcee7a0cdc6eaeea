"""Student's df as a NumPyro site, and its density with the precisions summed out."""

from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro
from jax.scipy.special import gammaln
from numpyro import distributions as dist
from numpyro.distributions import constraints

from bayesmix._families.gaussian.distances import Distances
from bayesmix._families.student import degrees
from bayesmix._numerics import random
from bayesmix._types import Floats


class _DegreesPrior(dist.Distribution):  # type: ignore[misc]
    support = constraints.interval(degrees.LEAST, degrees.MOST)

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Any:
        shape = sample_shape + self.batch_shape
        return random.with_jax_key(lambda own: degrees.from_prior(own, shape), key)

    def log_prob(self, value: Any) -> Any:
        return degrees.log_prior(jnp.log(value)) - jnp.log(value)


def student_sites(
    prefix: str, given: float | None, k: int, rows: Distances, cells: Floats
) -> tuple[Any, Any]:
    """Each component's df, and (rows, k) log densities."""
    if given is None:
        df = numpyro.sample(prefix + "df", _DegreesPrior((k,)).to_event(1))
    else:
        df = jnp.full(k, given)
    counts, count_of = np.unique((~np.isnan(cells)).sum(axis=1), return_inverse=True)
    power = (df + counts[:, None]) / 2
    constant = gammaln(power) - gammaln(df / 2) - counts[:, None] / 2 * jnp.log(df / 2)
    return df, rows.log_peak + constant[count_of] - power[count_of] * jnp.log1p(rows.distance / df)
