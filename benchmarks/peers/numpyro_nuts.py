"""Old Faithful as people write it in NumPyro: standardised, with ordered means and LKJ priors."""

import json
import sys
from pathlib import Path

import arviz as az
import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import xarray as xr
from numpyro.infer import MCMC, NUTS

numpyro.set_host_device_count(4)
numpyro.enable_x64()

path = Path(__file__).parents[2] / "bayesmix" / "datasets" / "faithful.csv"
x = np.loadtxt(path, delimiter=",", skiprows=1)
x = (x - x.mean(axis=0)) / x.std(axis=0)


def model():
    weights = numpyro.sample("weights", dist.Dirichlet(jnp.ones(2)))
    ordered = dist.TransformedDistribution(
        dist.Normal(0, 2).expand([2]), dist.transforms.OrderedTransform()
    )
    first = numpyro.sample("first", ordered)
    with numpyro.plate("component", 2):
        second = numpyro.sample("second", dist.Normal(0, 2))
        scale = numpyro.sample("scale", dist.HalfNormal(1).expand([2]).to_event(1))
        correlation = numpyro.sample("correlation", dist.LKJCholesky(2))
    normals = dist.MultivariateNormal(
        jnp.stack([first, second], axis=1), scale_tril=scale[..., None] * correlation
    )
    numpyro.sample("x", dist.MixtureSameFamily(dist.Categorical(weights), normals), obs=x)


mcmc = MCMC(
    NUTS(model), num_warmup=1000, num_samples=int(sys.argv[1]), num_chains=4, progress_bar=False
)
mcmc.run(jax.random.key(0))
draws = {name: np.asarray(value) for name, value in mcmc.get_samples(group_by_chain=True).items()}
draws["correlation"] = draws["correlation"][..., 1, 0]
flat = np.concatenate([value.reshape(*value.shape[:2], -1) for value in draws.values()], axis=2)
dataset = xr.Dataset({"x": (("chain", "draw", "quantity"), flat)})
print(
    json.dumps(
        {"ess": float(az.ess(dataset)["x"].min()), "r_hat": float(az.rhat(dataset)["x"].max())}
    )
)
