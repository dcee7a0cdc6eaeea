import dataclasses
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from geometric import Geometric

import bayesmix as bm

MODELS = sorted((Path(__file__).parents[2] / "models").glob("*.toml"))
EVERYTHING = bm.Mixture(
    bm.Gaussian(
        ["a", 2], prior=bm.NormalWishart([0, 0.1], 1e-9, 3, [[2, 1 / 3], [1 / 3, 1]]), name="size"
    ),
    bm.Gaussian(
        ["b"],
        covariance="diag",
        prior=bm.Independent(bm.Normal(0, covariance=1), bm.Gamma(2, bm.Gamma(1, 1))),
    ),
    bm.Gaussian(["c"], covariance=0.5),
    bm.Categorical(
        ["d", 'é "q"'], levels=[["x", "y"], [1, 2.5, "z"]], prior=bm.Dirichlet([[1, 2], [1, 1, 3]])
    ),
    bm.Bernoulli(["f"], levels=[False, True]),
    Geometric(prior={"a": 1, "b": [1, 2]}),
    k=bm.UnknownK(3, [0.5, 0.25, 0.25]),
)


@pytest.mark.parametrize(
    "model",
    [
        EVERYTHING,
        bm.Mixture(bm.Poisson(), k=2, weights=[0.3, 0.7]),
        bm.Mixture(bm.Exponential(), k=9, weights=bm.StickBreaking(bm.Gamma(1, 2))),
    ],
)
def test_toml_round_trip(model, tmp_path):
    model.to_toml(tmp_path / "model.toml")
    assert bm.Mixture.from_toml(tmp_path / "model.toml") == model


@pytest.mark.parametrize("path", MODELS, ids=lambda path: path.stem)
@pytest.mark.filterwarnings("ignore:The chains disagree")
@pytest.mark.slow_but_for("faithful")
def test_each_example_model_runs(path):
    data = bm.datasets.load(path.stem)
    post = bm.gibbs(bm.Mixture.from_toml(path), data, draws=50, warmup=50, jumps=False)
    assert np.isfinite(post.log_density()).all()
    assert post.predict().nunique() > 1


def test_every_data_set_has_a_model_and_a_credit():
    assert [path.stem for path in MODELS] == sorted(bm.datasets.CREDITS)
    with pytest.raises(bm.DataError, match="Did you mean 'iris'"):
        bm.datasets.load("irsi")


TEXT = 'k = 2\n[[blocks]]\nfamily = "Gaussian"\ncolumns = ["größe"]\n'


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_file_saved_on_windows_loads(encoding, tmp_path):
    (tmp_path / "m.toml").write_bytes(TEXT.replace("\n", "\r\n").encode(encoding))
    assert bm.Mixture.from_toml(tmp_path / "m.toml") == bm.Mixture(bm.Gaussian(["größe"]), k=2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            TEXT + 'covarience = "full"',
            r"'covarience' is not known in blocks\[0\].*mean 'covariance'",
        ),
        (TEXT + 'covariance = "ful"', r"blocks\[0\].*Did you mean 'full'"),
        (TEXT.replace("Gaussian", "Gausian"), r"blocks\[0\].family.*Did you mean 'Gaussian'"),
        (TEXT.replace("Gaussian", "os.system"), "is not known"),
        (TEXT.replace("family", "famly"), "'famly'.*Did you mean 'family'"),
        (
            TEXT + "prior = { type = 'NormalWishart', loc = 0 }",
            r"blocks\[0\].prior needs the key 'kappa'",
        ),
        (TEXT.replace("k = 2\n", "") + "k = 2", "needs the key 'k'"),
        (TEXT.replace("blocks", "block"), "Did you mean 'blocks'"),
        (TEXT.replace("= 2", "= 'two'"), "k must be a whole number"),
        ("format = 2\n" + TEXT, "Upgrade"),
        (TEXT + "oops", "line 5|end of document"),
    ],
)
def test_a_mistake_names_the_file_the_key_and_the_fix(text, message, tmp_path):
    (tmp_path / "mine.toml").write_text(text, encoding="utf-8")
    with pytest.raises(bm.ModelError, match=rf"mine\.toml.*({message})"):
        bm.Mixture.from_toml(tmp_path / "mine.toml")


@pytest.mark.parametrize(
    ("declare", "message"),
    [
        (lambda: bm.Wishart(4, [[1, 2], [2, 1]]), "Wishart scale must be positive definite"),
        (lambda: bm.Wishart(4, [[1, 0.5], [0, 1]]), "scale must be a symmetric"),
        (lambda: bm.NormalWishart(0, 1, 1, np.eye(2)), "df is 1, too few degrees"),
        (lambda: bm.NormalWishart(0, 0, 4, 1), "kappa must be greater than 0"),
        (lambda: bm.Normal(np.nan, covariance=1), "loc must be finite"),
        (lambda: bm.Beta("1", 1), "Beta a must be a number"),
        (lambda: bm.Poisson(prior=bm.Beta(1, 1)), "prior of Poisson must be Gamma"),
        (lambda: bm.Poisson(prior=bm.Gamma(1, bm.Gamma(1, 1))), "rate must be a number here"),
        (lambda: bm.Gaussian(prior=bm.NormalGamma(0, 1, 1, 1)), "must be NormalWishart or"),
        (lambda: bm.Gaussian(covariance=-1.0), "covariance must be greater than 0"),
        (lambda: bm.Mixture(bm.Gaussian, k=2), "takes one or more blocks"),
        (lambda: bm.Mixture(bm.Gaussian(), bm.Poisson(), k=2), "Only one block"),
        (lambda: bm.Mixture(bm.Gaussian(["a"]), bm.Poisson(["a"]), k=2), "'a' is named twice"),
        (lambda: bm.Mixture(bm.Gaussian(), k=1001), "over the limit"),
        (lambda: bm.Mixture(bm.Gaussian(), k=2, weights=[0.5, 0.6]), "sum of 1"),
        (lambda: bm.Mixture(bm.Gaussian(), k=2, weights=bm.Dirichlet([1, 1, 1])), "2 components"),
        (lambda: bm.UnknownK(3, [1, 0]), "3 probabilities"),
    ],
)
def test_a_bad_declaration_names_its_argument(declare, message):
    with pytest.raises(bm.ModelError, match=message):
        declare()


@pytest.mark.parametrize(
    ("block", "message"),
    [
        (bm.Gaussian(prior=bm.NormalWishart([0, 0, 0], 1, 4, 1)), "loc has shape"),
        (bm.Gaussian(prior=bm.NormalWishart(0, 1, 0.5, 1)), "too few degrees of freedom for 2"),
        (
            bm.Gaussian(covariance="spherical", prior=bm.NormalGamma(0, 1, 1, [1, 2])),
            "rate must be one",
        ),
        (bm.Gaussian(covariance=np.eye(3)), "covariance has shape"),
    ],
)
def test_a_prior_that_does_not_suit_the_data_names_its_argument(block, message, faithful):
    with pytest.raises(bm.ModelError, match=message):
        bm.em(bm.Mixture(block, k=2), faithful)


def test_a_model_is_immutable():
    loc = np.zeros(2)
    model = bm.Mixture(bm.Gaussian(prior=bm.NormalWishart(loc, 1, 4, 1)), k=2)
    loc += 1
    assert model.blocks[0].prior.loc == (0, 0)
    with pytest.raises(dataclasses.FrozenInstanceError):
        model.k = 3


@pytest.mark.slow
def test_only_shared_names_get_the_blocks_name():
    frame = pd.DataFrame(np.random.default_rng(0).poisson(9, (50, 3)), columns=list("abc"))
    fit = bm.em(
        bm.Mixture(bm.Gaussian(["a"]), bm.Poisson(["b"]), bm.Exponential(name="wait"), k=1), frame
    )
    assert list(fit.params) == ["weights", "mean", "covariance", "poisson_rate", "wait_rate"]
    assert fit.params["wait_rate"].dims == ("component", "wait_column")


def test_ids_dates_text_and_stray_words_are_never_clustered_quietly(faithful):
    model = bm.Mixture(bm.Gaussian(), k=2)
    extra = faithful.assign(id=range(1, 273), day=pd.date_range("2020", periods=272))
    with pytest.warns(bm.FitWarning, match="Left out 'id', 'day'"):
        assert bm.em(model, extra).model.blocks[0].columns == ("eruptions", "waiting")
    with pytest.raises(bm.DataError, match="'Species' holds text"):
        bm.em(model, bm.datasets.load("iris"))
    with pytest.raises(bm.DataError, match="'waiting', row 5 holds 'long'"):
        bm.em(
            model,
            faithful.assign(
                waiting=faithful["waiting"].astype(object).mask(faithful.index == 5, "long")
            ),
        )


def test_every_kind_of_input_gives_the_same_fit(fit, faithful, tmp_path):
    import jax.numpy as jnp
    import polars as pl

    faithful.to_csv(tmp_path / "table.csv")
    arrow, plain = faithful.convert_dtypes(dtype_backend="pyarrow"), faithful.to_numpy()
    for data in (
        tmp_path / "table.csv",
        pl.from_pandas(faithful),
        arrow,
        plain,
        jnp.asarray(plain),
    ):
        found = bm.em(bm.Mixture(bm.Gaussian(), k=2), data)
        assert found.log_likelihood == pytest.approx(fit.log_likelihood, abs=1e-3)
        assert found.predict(data).tolist() == fit.predict().tolist()


@pytest.mark.parametrize("form", ["{} = 1", "[{}]", "k = {{ {} = 1 }}"])
@pytest.mark.parametrize("part", ["a.", '"a" . '])
def test_a_very_deep_key_is_refused_before_it_is_parsed(tmp_path, monkeypatch, form, part):
    monkeypatch.setattr("tomllib.loads", None)
    (tmp_path / "deep.toml").write_text("# a.b\n" + form.format(part * 30_000 + "a"))
    with pytest.raises(bm.ModelError, match="dotted parts on line 2"):
        bm.Mixture.from_toml(tmp_path / "deep.toml")


def test_dots_in_names_numbers_and_comments_are_no_deep_key(tmp_path):
    dots = "." * 40
    model = bm.Mixture(bm.Gaussian([f'"{dots}', f"'{dots}#"]), k=20, weights=[0.05] * 20)
    model.to_toml(tmp_path / "dots.toml")
    (tmp_path / "dots.toml").write_text(f"# {dots}\n" + (tmp_path / "dots.toml").read_text())
    assert bm.Mixture.from_toml(tmp_path / "dots.toml") == model


def test_replace_makes_a_changed_copy_and_checks_it():
    blocks = bm.Gaussian(["a"]), bm.Poisson()
    model = bm.Mixture(*blocks, k=2, weights=bm.Dirichlet(3))
    assert dataclasses.replace(model) == model
    assert dataclasses.replace(model, k=3) == bm.Mixture(*blocks, k=3, weights=bm.Dirichlet(3))
    assert dataclasses.replace(model, weights=[0.2, 0.8]).weights == (0.2, 0.8)
    assert dataclasses.replace(model, blocks=[bm.Poisson()]).blocks == (bm.Poisson(),)
    with pytest.raises(bm.ModelError, match="k must be"):
        dataclasses.replace(model, k=0)
    with pytest.raises(TypeError, match="'weight'"):
        bm.Mixture(*blocks, k=2, weight=[0.2, 0.8])
