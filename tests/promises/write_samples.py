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


def main(folder):
    warnings.simplefilter("ignore", bm.FitWarning)
    found = {}
    for name, model in MODELS.items():
        post = bm.gibbs(model, ROWS, chains=2, draws=30, warmup=20)
        post.save(folder / f"{name}.nc")
        post.model.to_toml(folder / f"{name}.toml")
        found[name] = answers(post)
    (folder / "answers.json").write_text(json.dumps(found) + "\n")
    index = pd.MultiIndex.from_arrays([INSTANTS.tz_convert(zone) for zone in ZONES])
    bm.em(bm.Mixture(*BLOCKS, k=2), ROWS.set_axis(index)).save(folder / "zones.nc")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
