"""Programs are kept between processes, and nothing that befalls the cache changes an answer."""

import os
import shutil
import subprocess
import sys
import textwrap
from concurrent.futures import ThreadPoolExecutor
from unittest.mock import patch

import jax
import numpy as np
import pytest

import bayesmix as bm
from bayesmix._engine import cache, compiler, programs, resident
from bayesmix._numerics.linalg import cholesky

MATRIX = np.array([[4.0, 2.0], [2.0, 10.0]])


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("BAYESMIX_CACHE", str(tmp_path))
    return cache.folder()


def afresh(function=cholesky):
    """Its answer in a process with no programs, and whether it had to be traced and compiled."""
    with (
        patch.object(resident, "_slot", lambda _: resident._Slot()),
        patch.object(programs, "_lowered", wraps=programs._lowered) as traced,
        patch.object(programs, "_compiled", wraps=programs._compiled) as compiled,
    ):
        return (
            compiler.compiled()(function)(MATRIX).round(9).tolist(),
            traced.called,
            compiled.called,
        )


COMPILED, FETCHED = ([[2, 0], [1, 3]], True, True), ([[2, 0], [1, 3]], False, False)


def test_a_program_is_kept_privately_and_jax_is_not_told(folder):
    assert [afresh(), afresh()] == [COMPILED, FETCHED]
    assert jax.config.jax_compilation_cache_dir is None
    assert os.name != "posix" or not any(
        p.stat().st_mode & 0o077 for p in [folder, *folder.iterdir()]
    )


def test_a_new_process_runs_it_without_having_met_lapack():
    afresh()
    code = """if True:
        import numpy as np
        from bayesmix._engine import compiler, programs
        from bayesmix._numerics.linalg import cholesky
        programs._compiled = None
        print(compiler.compiled()(cholesky)(np.array([[4.0, 2.0], [2.0, 10.0]]))[1, 1].round(9))
    """
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "3.0\n"


@pytest.mark.parametrize(
    "damage",
    [lambda b: b"", lambda b: b[: len(b) // 2], lambda b: b[:99] + bytes([b[99] ^ 1]) + b[100:]],
    ids=["emptied", "cut short", "one bit flipped"],
)
def test_a_damaged_entry_is_made_again(folder, damage):
    afresh()
    for path in folder.iterdir():
        path.write_bytes(damage(path.read_bytes()))
    assert [afresh(), afresh()] == [COMPILED, FETCHED]


@pytest.mark.skipif(os.name != "posix", reason="needs permission bits")
def test_what_others_could_write_is_neither_run_nor_added_to(folder):
    afresh()
    for path in [folder, *folder.iterdir()]:
        path.chmod(0o777)
    assert [afresh(), afresh()] == [COMPILED, COMPILED]


@pytest.mark.parametrize("place", ["", "file/inside"])
def test_off_or_unwritable(tmp_path, monkeypatch, place):
    (tmp_path / "file").touch()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("BAYESMIX_CACHE", place)
    assert [afresh(), afresh()] == [COMPILED, COMPILED]
    assert os.listdir(tmp_path) == ["file"]


def test_other_source_is_traced_again_and_another_processor_compiled_again(monkeypatch):
    afresh()
    monkeypatch.setattr(programs, "source_digest", lambda: "a later release")
    assert afresh()[1:] == (True, False)
    monkeypatch.setattr(programs, "_processor", lambda: ["another"])
    assert afresh() == COMPILED


def in_a_new_process(code, folder=None, **environment):
    """Its last line of output. `answer()` gives a program's, and whether it was compiled."""
    start = """
        import numpy as np
        from unittest.mock import patch
        from bayesmix._engine import compiler, programs
        from bayesmix._numerics import linalg

        def answer():
            with patch.object(programs, "_compiled", wraps=programs._compiled) as compiled:
                corner = compiler.compiled()(linalg.cholesky)(4 * np.eye(2))[1, 1].round(6)
            print(corner, compiled.called)
    """
    command = [sys.executable, "-c", textwrap.dedent(start) + textwrap.dedent(code)]
    return subprocess.check_output(command, cwd=folder, env=os.environ | environment, text=True)


def test_code_that_was_compiled_under_other_settings_is_not_run():
    careless = {"JAX_DISABLE_MOST_OPTIMIZATIONS": "1"}
    assert in_a_new_process("answer()", **careless) == "2.0 True\n"
    assert in_a_new_process("answer()") == "2.0 True\n"


@pytest.mark.slow
def test_flags_count_as_xla_read_them_and_not_as_they_are_now():
    forgotten = "import jax, os; jax.numpy.ones(1); del os.environ['XLA_FLAGS']; answer()"
    assert in_a_new_process(forgotten, XLA_FLAGS="--xla_cpu_enable_fast_math=true") == "2.0 True\n"
    assert in_a_new_process("answer()") == "2.0 True\n"


@pytest.mark.slow
def test_an_upgrade_under_a_live_process_that_keeps_the_files_dates(tmp_path):
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(bm.__path__[0], tmp_path / "site" / "bayesmix", ignore=ignored)
    upgrade = """
        import os, pathlib
        file = pathlib.Path(linalg.__file__)
        before = file.stat()
        file.write_text(file.read_text().replace("ROUNDING = 1e-13", "ROUNDING = 3.0"))
        os.utime(file, ns=(before.st_atime_ns, before.st_mtime_ns))
        answer()
    """
    assert in_a_new_process(upgrade, tmp_path / "site") == "2.0 True\n"
    assert in_a_new_process("answer()", tmp_path / "site") == "4.0 True\n"


def test_code_made_by_exec_is_not_taken_for_a_builtin():
    for factor in 2, 3:
        exec(f"def scaled(x): return {factor} * x", scope := {"__name__": "builtins"})
        assert afresh(scope["scaled"])[0] == (factor * MATRIX).tolist()


def test_a_users_code_is_known_by_what_it_does_and_not_by_its_name():
    for factor in 2, 3:
        assert afresh(lambda x, factor=factor: factor * x)[0] == (factor * MATRIX).tolist()
    assert afresh(lambda x: 3 * x)[1:] == (True, False)


def test_programs_that_differ_only_in_unused_arguments_are_told_apart():
    for unused in np.True_, np.arange(3):
        assert compiler.compiled()(lambda _, x: 2 * x)(unused, MATRIX)[0, 0] == 8


def test_the_least_recently_used_go_and_other_files_stay(tmp_path, folder, monkeypatch, rng):
    (tmp_path / "mine").write_bytes(bytes(100_000))
    monkeypatch.setattr(cache, "MOST_BYTES", 35_000)
    for age, name in enumerate("abc"):
        cache.keep(name, rng.bytes(10_000))
        os.utime(folder / name, (age, age))
    cache.fetch("a")
    cache.keep("d", rng.bytes(10_000))
    assert sorted(os.listdir(folder)) == ["a", "c", "d"] and (tmp_path / "mine").exists()


def test_a_reader_never_sees_half_of_what_others_write(rng):
    entries = [rng.bytes(200_000) for _ in range(4)]

    def write_and_read(number):
        cache.keep("shared", entries[number % 4])
        return cache.fetch("shared")

    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(write_and_read, range(60))) <= set(entries)
