"""Advice names arguments in Python, and flags in the shell, but only those that the command has."""

import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from functools import partial

_LIST = r"\[[^\]]*\]"
_READER = "id|delimiter|decimal|encoding|header|sheet|missing"
_IN_THE_SHELL = [
    (rf"the `({_READER})` or `({_READER})` option", r"--\1 or --\2"),
    (rf"the `({_READER})` option(?: when reading the file)?", r"--\1"),
    (rf"`({_READER})`", r"--\1"),
    (r"read the file with missing=\[(.*?)\]", r"pass --missing=\1"),
    (r"`?\bcolumns=`?(?!\[)", "--columns"),
    (r"\beffort=([\d.e+]*\d)", r"--effort \1"),
    (r"\bset k=(\d+)", r"pass --k \1"),
    (r"\bchains=(\d+)", r"--chains \1"),
    (r"(?<=[Uu]se )covariance='(\w+)'", r"--covariance \1"),
    (r"\bwith (?:criterion=)?'(\w+)' or '(\w+)'", r"with --criterion \1 or \2"),
    (r"\bLower folds, or use\b", "Use"),
    (r"\bcriterion='(\w+)'", r"--criterion \1"),
    (r"\bobjective='(\w+)'(?: \(MAP\))?", r"--method \1"),
    (r"(?<!')\bsample_weight\b", "--sample-weight"),
    (r"\b(Lower|lower|Raise|larger|smaller|another) k\b", r"\1 --k"),
    (r"\brun gibbs on the same model", "use --method gibbs"),
    (r"\b([Uu]se) gibbs\b", r"\1 --method gibbs"),
    (r"\buse em, or draw rows by them with data\.sample.*(?=\.$)", "use --method map"),
    (
        r"\btake it out of the list of missing values in the chosen model, and fit that",
        "delete it from model.toml, and pass that to bayesmix fit",
    ),
    (r"\buse em\b", "use --method map"),
    (r"\bSee diagnose\(\)", "See the report"),
    (r"\buse None or NaN\b", "leave the cell empty"),
    (r"\bwith select\b", "with bayesmix select"),
    (r"\bbm\.cluster\b", "bayesmix cluster"),
    (r"\bon coassignment and partition, which need\b", "on bayesmix coassign, which needs"),
    (r"\bmake it NaN, or pass\b", "empty the cell, or pass"),
    (r"\bmake it NaN\b", "empty the cell"),
    (r"Raise max_iter, or continue with init=fit", "Try a lower --k, or --method gibbs"),
    (r"Continue with gibbs\(\.\.\., init=post\)\.", "To continue it, use bm.gibbs in Python."),
    # These have no flag of their own.
    (rf"\b(log|zeros)=({_LIST})(?=\.|, or | for the zeros)", r"\1 = \2 in a --model file"),
    (rf"\b(log|zeros)=({_LIST})", r"\1 = \2"),
    (r"\bUse StudentT in place of Gaussian", 'Use family = "StudentT" in a --model file'),
]
_FLAG = re.compile(r"--[a-z-]+")

Commands = Mapping[str, Collection[str]]  # the flags of each

# Not in a context variable, since warnings also come from other threads.
_running: list[tuple[str, Commands]] = []


@contextmanager
def advising(command: str, commands: Commands) -> Iterator[None]:
    """Within this, advice is for that one of the commands."""
    _running.append((command, commands))
    try:
        yield
    finally:
        _running.pop()


def for_the_shell(text: str, command: str | None = None) -> str:
    """For the command that is running, unless another is named."""
    running, commands = _running[-1] if _running else ("", {})
    for pattern, template in _IN_THE_SHELL:
        text = re.sub(pattern, partial(_worded, template, command or running, commands), text)
    return text


def _worded(template: str, command: str, commands: Commands, match: re.Match[str]) -> str:
    """A flag that the command lacks is given in words, with a command that has it."""
    advice = match.expand(template)
    for flag in _FLAG.findall(advice):
        owners = [name for name, flags in commands.items() if flag in flags]
        if owners and command not in owners:
            owner = "fit" if "fit" in owners else owners[0]
            advice = f"{advice.replace(flag, flag[2:])} (an option of bayesmix {owner})"
    return advice
