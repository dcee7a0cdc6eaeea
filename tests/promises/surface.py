"""The public surface of whichever bayesmix is imported: python surface.py > signatures.json"""

import dataclasses
import enum
import inspect
import json
import typing

import typer

import bayesmix as bm
import bayesmix.sklearn
from bayesmix._cli import app


def parameters(function):
    """Each as [name, kind, default], with None for the default of a required one."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def members(kind):
    fields = [f.name for f in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    return sorted(name for name in {*dir(kind), *fields} if not name.startswith("_"))


def of_class(name, kind, constructed):
    found = {name: parameters(kind) if constructed else None}
    for member in members(kind):
        value = getattr(kind, member, None)
        if inspect.isfunction(value) or inspect.ismethod(value):
            if value.__module__.startswith("bayesmix"):
                found[f"{name}.{member}"] = parameters(value)
        elif not issubclass(kind, BaseException):
            found[f"{name}.{member}"] = None
    return found


def returned_classes():
    """Users meet these without importing them."""
    data, model = bm.datasets.load("faithful"), bm.Mixture(bm.Gaussian(), k=2)
    post = bm.gibbs(model, data, draws=200, warmup=10)
    selection = bm.select(model, data, k=[2], criterion="bic")
    return map(type, [selection, bm.kmeans(data, 2), post.diagnose(), post.credible_ball()])


def python_surface():
    public = {name: getattr(bm, name) for name in bm.__all__}
    public |= {f"plot.{name}": getattr(bm.plot, name) for name in bm.plot.__all__}
    public |= {f"datasets.{name}": getattr(bm.datasets, name) for name in ("load", "CREDITS")}
    public["sklearn.BayesianMixture"] = bayesmix.sklearn.BayesianMixture
    found = {}
    for name, value in public.items():
        if inspect.isclass(value):
            made_by_us = value in (bm.Fit, bm.Posterior) or issubclass(value, BaseException)
            found |= of_class(name, value, constructed=not made_by_us)
        else:
            found[name] = parameters(value) if inspect.isfunction(value) else None
    for kind in returned_classes():
        found |= of_class(kind.__name__, kind, constructed=False)
    return found


def command_surface():
    """Arguments as positional parameters, and each flag and each choice as a keyword."""
    found = {}
    for command in app.registered_commands:
        listed = found[f"bayesmix {command.name or command.callback.__name__}"] = []
        for given in inspect.signature(command.callback).parameters.values():
            kind, how = typing.get_args(given.annotation) or (None, None)
            default = None if given.default is given.empty else str(given.default)
            if isinstance(how, typer.models.ArgumentInfo):
                listed.append(["argument", "POSITIONAL_ONLY", default])
            elif how is not None:
                flag = "--" + given.name.replace("_", "-")
                choices = list(kind) if isinstance(kind, enum.EnumType) else []
                listed.append([flag, "KEYWORD_ONLY", default])
                listed += [[f"{flag} {choice}", "KEYWORD_ONLY", "a choice"] for choice in choices]
    return found


def surface():
    signatures = python_surface() | command_surface()
    return {"signatures": signatures, "a Family must define": sorted(bm.Family.__abstractmethods__)}


if __name__ == "__main__":
    print(json.dumps(surface()).replace(']], "', ']],\n"').replace('null, "', 'null,\n"'))
