"""Remake the example reports in this folder: python reports/make.py"""

import warnings
from pathlib import Path

import numpy as np

import bayesmix as bm

REPORTS = Path(__file__).resolve().parent
ROOT = REPORTS.parent


def example(name: str):
    return bm.Mixture.from_toml(ROOT / "models" / f"{name}.toml"), bm.datasets.load(name)


def write(result, name: str) -> None:
    path = REPORTS / f"{name}.html"
    result.report(path)
    print(f"{path.name}: {path.stat().st_size / 1000:,.0f} kB")


def stuck_chains() -> bm.Posterior:
    """With a flat prior on sex, the smaller penguins split as well by sex as by species."""
    model, birds = example("penguins")
    flat = bm.Mixture(model.blocks[0], bm.Categorical(["island", "sex"]), k=3)
    by_species = birds["species"].factorize()[0]
    by_sex = np.where(birds["species"] == "Gentoo", 2, birds["sex"] == "male")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bm.FitWarning)  # the report is there to show it
        starts = [by_species, by_species, by_sex, by_sex]
        return bm.gibbs(flat, birds, init=starts, draws=1000, jumps=False)


def main() -> None:
    for name in bm.datasets.CREDITS:
        model, data = example(name)
        post = bm.cluster(data) if name == "customers" else bm.gibbs(model, data)
        write(post, name)
    write(bm.em(*example("penguins")), "penguins-fit")
    structures = ["full", "tied", "diag"]
    found = bm.select(*example("iris"), k=range(1, 7), covariance=structures, criterion="cv")
    write(found, "iris-selection")
    write(stuck_chains(), "penguins-not-converged")


if __name__ == "__main__":
    main()
