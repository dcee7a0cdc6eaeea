"""Writes the `customers` data set: four made-up segments, in columns of many kinds."""

from pathlib import Path

import numpy as np
import pandas as pd

SEGMENTS = pd.DataFrame(
    {
        "share": [0.35, 0.3, 0.2, 0.15],
        "age": [27, 44, 63, 39],
        "median_spend": [250, 1100, 450, 5000],
        "no_refunds": [0.55, 0.3, 0.95, 0.1],
        "median_refunds": [30, 70, 20, 600],
        "days_late": [4, -2, -8, 12],
        "visits": [3, 9, 14, 5],
        "newsletter": [0.7, 0.5, 0.1, 0.85],
        "channel": [(0.75, 0.05, 0.2), (0.2, 0.4, 0.4), (0.02, 0.9, 0.08), (0.2, 0.05, 0.75)],
        "satisfaction": [3.2, 3.8, 4.4, 2.6],
    }
)


def customers(n, rng):
    own = SEGMENTS.iloc[rng.choice(len(SEGMENTS), n, p=SEGMENTS["share"])].reset_index()
    spending = rng.normal(size=n)
    refunds = own["median_refunds"] * np.exp(0.4 * spending + 0.5 * rng.normal(size=n))
    return pd.DataFrame(
        {
            "customer_id": rng.choice(np.arange(10_000, 99_999), n, replace=False),
            "joined": np.datetime64("2019-01-01") + rng.integers(1800, size=n),
            "age": rng.normal(own["age"], own["age"] / 7).round().astype(int),
            "spend": (own["median_spend"] * np.exp(0.5 * spending)).round(2),
            "refunds": (refunds * (rng.random(n) > own["no_refunds"])).round(2),
            "days_late": (own["days_late"] + 3 * rng.standard_t(2.5, n)).round(1),
            "visits": rng.poisson(own["visits"]),
            "newsletter": np.where(rng.random(n) < own["newsletter"], "yes", "no"),
            "channel": [rng.choice(["app", "shop", "web"], p=odds) for odds in own["channel"]],
            "satisfaction": rng.normal(own["satisfaction"], 0.9).round().clip(1, 5).astype(int),
        }
    )


if __name__ == "__main__":
    path = Path(__file__).parents[1] / "bayesmix" / "datasets" / "customers.csv"
    customers(600, np.random.default_rng(0)).to_csv(path, index=False)
