"""Write sample files with whichever bayesmix is imported: python write_samples.py FOLDER

Run it once for a release, from that release's own commit. See tests/reference/README.md.
"""

import datetime
import json
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from dateutil import tz
from numpyro import distributions as dist

import bayesmix as bm

ROWS = pd.DataFrame(
    {
        "x": [0.1, 0.4, -0.3, 0.0, np.nan, 5.2, 4.9, 5.5, 5.1, 9.0],
        "n": [0, 1, 0, 2, 1, 7, 9, 8, 6, 3],
    }
)
BLOCKS = bm.Gaussian(["x"]), bm.Poisson(["n"])
MODELS = {
    "unknown-k": bm.Mixture(*BLOCKS, k=bm.UnknownK(4, "uniform")),
    "stick-breaking": bm.Mixture(*BLOCKS, k=4, weights=bm.StickBreaking(bm.Gamma(2, 2))),
}
INSTANTS = pd.date_range("2020-10-24 23:30", periods=len(ROWS), freq="h", tz="UTC")
ZONES = [
    tz.tzutc(),
    tz.tzoffset("IST", 19800),
    datetime.timezone(datetime.timedelta(hours=2), "CEST"),
]


def answers(post):
    diagnosis = post.diagnose()
    return {
        "coclustering": post.coclustering().to_numpy().tolist(),
        "k": post.k_probabilities().tolist(),
        "predict": post.predict().tolist(),
        "log_density": post.log_density().tolist(),
        "problems": diagnosis.problems,
        "notes": diagnosis.notes,
    }


def amounts():
    """Skewed, with zeros and heavy tails."""
    block = bm.StudentT(["x", "n"], log=["n"], zeros=["n"])
    return bm.em(bm.Mixture(block, k=2), ROWS)


def chosen():
    """With `cluster`'s choices, an id, and a column that it only describes."""
    rng = np.random.default_rng(0)
    truth = rng.integers(2, size=60)
    items = pd.DataFrame(rng.random((60, 5)) < 0.05 + 0.9 * truth[:, None], columns=list("abcde"))
    return bm.cluster(items.assign(id=range(60), pay=rng.normal(10 * truth)), exclude="pay")


def panel(units=30):
    """Four rows for each subject, in two groups that its age hints at."""
    rng, subject = np.random.default_rng(0), np.repeat(np.arange(units), 4)
    age = rng.normal(50, 10, units).round()
    z, time = (rng.logistic(size=units) < (age - 50) / 8)[subject], np.tile(np.arange(4), units)
    table = pd.DataFrame({"subject": subject, "age": age[subject], "time": time})
    table["site"], table["days"] = rng.choice(["north", "south"], len(z)), 1 + time % 2
    table["y"] = rng.normal(6 * z + (1 - 2 * z) * time).round(2)
    table["events"] = rng.poisson(table["days"] * (1 + 4 * z))
    table["hits"] = rng.binomial(5, 0.2 + 0.6 * z)
    return table


def regressions():
    """With covariates of every kind, units, and names of the user's."""
    model = bm.Mixture(
        bm.Gaussian("y", given=["time"], shared=["site"]),
        bm.NegativeBinomial("events", exposure="days"),
        bm.Binomial("hits", trials=5),
        k=2,
        weights=bm.Logit(["age"]),
        unit="subject",
    )
    return bm.gibbs(model, panel(), chains=2, draws=30, warmup=50).rename({0: "low", 1: "high"})


def unlike():
    """With a fixed component, noise, known errors and a code for missing."""
    block = bm.Gaussian("y", errors={"y": "error"}, fixed={"null": {"mean": 0, "variance": 4}})
    model = bm.Mixture(block, k=2, noise=True, missing={"y": [999]})
    table = panel().assign(error=0.5)
    table.loc[0, "y"] = 999
    return bm.em(model, table)


def any_family():
    """With a NumPyro distribution, a row of counts, and another scale with a pile."""
    gamma = {"concentration": dist.LogNormal(2, 2), "rate": dist.LogNormal(0, 2)}
    model = bm.Mixture(
        bm.NumPyroFamily(dist.Gamma, "age", prior=gamma),
        bm.Multinomial(["events", "hits"]),
        bm.Gaussian("y", asinh={"y": (0, 5)}, piles={"y": 6}),
        k=2,
    )
    table = panel()
    return bm.em(model, table.assign(y=table["y"].clip(upper=6)))


def tailored():
    """Of a run that made tailored jumps, as a model with known errors does."""
    model = bm.Mixture(bm.Gaussian("y", errors={"y": "error"}), k=1)
    return bm.gibbs(model, panel().assign(error=1.0), chains=2, draws=30, warmup=20)


def from_the_prior():
    return bm.sample_prior(bm.Mixture(*BLOCKS, k=2), ROWS, draws=30)


def described(result):
    return {
        "summary": result.summary().iloc[:, 0].to_dict(),
        "predict": result.predict().tolist(),
        "describe": result.describe().to_numpy().tolist(),
        "log_density": result.log_density().tolist(),
    }


def main(folder):
    warnings.simplefilter("ignore", bm.FitWarning)
    found = {}
    for name, model in MODELS.items():
        post = bm.gibbs(model, ROWS, chains=2, draws=30, warmup=20)
        post.save(folder / f"{name}.nc")
        post.model.to_toml(folder / f"{name}.toml")
        found[name] = answers(post)
    for make in amounts, chosen, regressions, unlike, any_family, tailored, from_the_prior:
        (result := make()).save(folder / f"{make.__name__}.nc")
        result.model.to_toml(folder / f"{make.__name__}.toml")
        found[make.__name__] = described(result)
    (folder / "answers.json").write_text(json.dumps(found) + "\n")
    index = pd.MultiIndex.from_arrays([INSTANTS.tz_convert(zone) for zone in ZONES])
    bm.em(bm.Mixture(*BLOCKS, k=2), ROWS.set_axis(index)).save(folder / "zones.nc")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
