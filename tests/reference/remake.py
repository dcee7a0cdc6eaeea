"""Work out each reference figure again, and print it beside the stored one. See README.md."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import bayesmix as bm

HERE = Path(__file__).parent
sys.path.append(str(HERE.parent / "support"))

from oracles import coclustering, enumerate_posterior, reference  # noqa: E402


def table(name):
    frame = bm.datasets.load(name).drop(columns=["Species", "Class"], errors="ignore")
    return frame.apply(lambda votes: votes.map({"n": 0, "y": 1})) if name == "votes" else frame


def from_r(peer, frame, *settings):
    with tempfile.TemporaryDirectory() as folder:
        frame.to_csv(path := Path(folder, "table.csv"), index=False)
        command = ["Rscript", HERE / "peers.R", peer, path, *map(str, settings)]
        return np.array(subprocess.check_output(command, text=True).split(), float)


def maximum(case):
    """The peer's log-likelihood and number of parameters."""
    peer, frame, k = case["peer"].split()[0], table(case["data"]), case["k"]
    if peer == "scikit-learn":
        from sklearn.mixture import GaussianMixture

        options = {"n_init": 50, "tol": 1e-10, "reg_covar": 0, "max_iter": 5000, "random_state": 0}
        fit = GaussianMixture(k, covariance_type=case["covariance"], **options).fit(frame)
        return fit.score(frame) * len(frame), fit._n_parameters()
    if peer == "StepMix":
        from stepmix import StepMix

        options = {"n_init": 20, "random_state": 0, "progress_bar": 0}
        fit = StepMix(n_components=k, measurement="binary_nan", **options).fit(frame)
        return fit.score(frame) * len(frame), fit.n_parameters
    return from_r(peer, frame, k, case.get("covariance", ""))


def main():
    for case in reference("mle"):
        value, count = maximum(case)
        print(*case.values(), f"-> {value:.4f} {count:.0f}")

    stored, means_and_sds = reference("faithful_posterior"), from_r("JAGS", table("faithful"))
    for suffix, figures in zip(("", "_sd"), np.split(means_and_sds, 2), strict=True):
        parts = zip(("covariance", "mean", "weights"), np.split(figures, [8, 12]), strict=True)
        for name, values in parts:
            then = stored[name + suffix]
            print(name + suffix, then, "->", values.reshape(np.shape(then), order="F").tolist())

    case = reference("exact_coclustering")
    model = bm.Mixture(bm.Gaussian(prior=bm.NormalWishart(**case["normal_wishart"])), k=case["k"])
    exact = coclustering(*enumerate_posterior(model, np.array(case["data"]))[1:])
    print("co-clustering differs by", np.abs(exact - case["coclustering"]).max())


if __name__ == "__main__":
    main()
