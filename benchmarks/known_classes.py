"""How well `cluster`, given nothing but a table, recovers classes that it was not shown."""

import time

import numpy as np
from sklearn.datasets import load_wine
from sklearn.metrics import adjusted_rand_score

import bayesmix as bm


def tables():
    iris, penguins, votes = map(bm.datasets.load, ("iris", "penguins", "votes"))
    yield "iris", iris, iris.pop("Species")
    yield "penguins", penguins.filter(regex="_(mm|g)$"), penguins["species"]
    yield "wine", *load_wine(return_X_y=True, as_frame=True)
    yield "votes", votes, votes.pop("Class")


def main():
    scores = []
    for name, table, classes in tables():
        started = time.perf_counter()
        post = bm.cluster(table, progress=False)
        scores.append(adjusted_rand_score(classes, post.predict()))
        print(
            f"{name:10} k={post.model.k}  ARI {scores[-1]:.2f}  "
            f"converged: {post.diagnose().converged}  {time.perf_counter() - started:.0f} s",
            flush=True,
        )
    print(f"mean ARI {np.mean(scores):.2f}")


if __name__ == "__main__":
    main()
