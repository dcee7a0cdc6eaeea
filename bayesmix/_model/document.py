"""A model as plain tables, for TOML files and for saved results. Reading one runs no code."""

import difflib
import inspect
import re
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import MISSING, fields
from pathlib import Path
from typing import Any

import jax
import numpy as np

from bayesmix._contract.block import Block, families
from bayesmix._errors import ModelError, suggestion
from bayesmix._model.logit import Logit
from bayesmix._priors import distributions as priors
from bayesmix._priors.arguments import Declaration, argument_names, arguments

FORMAT_VERSION = 1

# A mixture's own arguments: those that may be priors, and those that are plain values.
_DECLARED, _PLAIN = ("k", "weights"), ("missing", "unit", "noise")
_MOST_KEY_PARTS = 16
_DEEP_KEY = re.compile(rf"(?:\.[^.,=\n]*+){{{_MOST_KEY_PARTS}}}")
# Closing quotes are optional, so that an unclosed string is passed once and not from every quote.
_STRING_OR_COMMENT = re.compile(
    r'"""(?:[^"\\]|\\.|"(?!""))*+"{0,5}|"(?:[^"\\\n]|\\.)*+"?|#[^\n]*'
    r"|'''(?:[^']|'(?!''))*+'{0,5}|'[^'\n]*'?",
    re.DOTALL,
)

_PRIORS: dict[str, type] = {
    name: kind
    for name, kind in vars(priors).items()
    if isinstance(kind, type) and kind.__module__ == priors.__name__
} | {"Logit": Logit}


def require_complete(blocks: Sequence[Block]) -> None:
    """Before blocks are written down, since reading them back would lose any other setting."""
    for block in blocks:
        if block._is_built_in() and (code := next(filter(callable, arguments(block).values()), 0)):
            raise ModelError(
                f"{type(block).__name__} can't be written down, since {_name_of(code)} is not one "
                "of NumPyro's own distributions, and a file holds no code. To keep a result, save "
                "its params or draws with xarray, or write its report."
            )
        if not block._is_built_in() and (loss := _loss(block)):
            raise ModelError(
                f"{type(block).__name__} can't be written down ({loss}). Make it a frozen "
                "dataclass with a field for each setting, or store each argument of __init__ "
                "under its own name."
            )


def _loss(block: Block) -> str | None:
    try:
        rebuilt = type(block)(**arguments(block))
    except TypeError as error:
        return str(error)
    plain = (bool, int, float, str, tuple, list, np.ndarray, np.generic, jax.Array)
    for name, value in vars(block).items():
        if isinstance(value, plain) and repr(value) != repr(getattr(rebuilt, name, None)):
            return f"{name!r} would be lost"
    return None


def as_plain(value: Any) -> Any:
    if isinstance(value, Declaration):
        tag = "family" if isinstance(value, Block) else "type"
        own = arguments(value)
        if isinstance(value, Block) and value._is_built_in():  # so that a report can show it
            own = {name: _name_of(part) if callable(part) else part for name, part in own.items()}
        return {tag: type(value).__name__} | as_plain(own)
    if isinstance(value, Mapping):
        return {name: as_plain(part) for name, part in value.items()}
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    return [as_plain(part) for part in value] if isinstance(value, tuple) else value


def _name_of(code: object) -> str:
    return str(getattr(code, "__name__", type(code).__name__))


def parse(table: dict[str, Any]) -> tuple[list[Block], dict[str, Any]]:
    """The blocks and keyword arguments of a `Mixture`."""
    version = table.get("format", FORMAT_VERSION)
    if isinstance(version, str):
        raise ModelError(f"format must be a number, not the text {version!r}. Remove its quotes.")
    if version != FORMAT_VERSION:
        raise ModelError(
            f"the model has format {version!r}, and this bayesmix reads format {FORMAT_VERSION}. "
            "Upgrade bayesmix."
        )
    _check_keys(table, ["format", *_DECLARED, *_PLAIN, "blocks"], ["k", "blocks"], "the top level")
    listed = table["blocks"]
    if not isinstance(listed, list) or not all(isinstance(block, dict) for block in listed):
        raise ModelError("'blocks' must be a list of tables. Start each one with [[blocks]].")
    known = {name: kind for name, kind in families().items() if not inspect.isabstract(kind)}
    blocks = [_build(part, "family", known, f"blocks[{i}]") for i, part in enumerate(listed)]
    declared = {name: _value(table[name], name) for name in _DECLARED if name in table}
    return blocks, declared | {name: table[name] for name in _PLAIN if name in table}


def _value(value: Any, where: str) -> Any:
    if isinstance(value, list):  # a family of the user's own keeps it as given, and must hash
        return tuple(_value(part, where) if isinstance(part, list) else part for part in value)
    if not isinstance(value, dict):
        return value
    if value and "type" not in value and all(isinstance(part, dict) for part in value.values()):
        return {name: _value(part, f"{where}.{name}") for name, part in value.items()}
    return _build(value, "type", _PRIORS, where)


def _build(table: dict[str, Any], tag: str, kinds: dict[str, Any], where: str) -> Any:
    if tag not in table:
        slip = difflib.get_close_matches(tag, [key.lower() for key in table], n=1, cutoff=0.7)
        hint = f"It has {slip[0]!r}. Did you mean {tag!r}?" if slip else suggestion("", kinds)
        raise ModelError(f"{where} needs the key {tag!r}. {hint}")
    spelled = {_folded(name): kind for name, kind in kinds.items()}
    kind = kinds.get(str(table[tag])) or spelled.get(_folded(table[tag]))
    if kind is None:
        own = " A family of your own must be defined before it is read." if tag == "family" else ""
        hint = suggestion(table[tag], kinds)
        raise ModelError(f"{where}.{tag} {table[tag]!r} is not known. {hint}{own}")
    given = {name: value for name, value in table.items() if name != tag}
    required = [field.name for field in fields(kind) if field.default is MISSING]
    _check_keys(given, argument_names(kind), required, where)
    values = {
        name: value if _is_bare_table(kind, name, value) else _value(value, f"{where}.{name}")
        for name, value in given.items()
    }
    try:
        return kind(**values)
    except ModelError as error:
        raise ModelError(f"in {where}, {error}") from None


def _is_bare_table(kind: type, name: str, value: Any) -> bool:
    """Such as a setting by column, or the prior of a family of the user's own."""
    if not (isinstance(value, dict) and issubclass(kind, Block | Logit)):
        return False
    if name == "fixed" or "distribution" in argument_names(kind):  # whose priors are NumPyro's
        return True
    is_built_in = not issubclass(kind, Block) or kind._is_built_in()
    return name not in ("prior", "slopes") if is_built_in else "type" not in value


def _folded(name: object) -> str:
    return "".join(filter(str.isalnum, str(name))).casefold()


def _check_keys(table: dict[str, Any], valid: list[str], required: list[str], where: str) -> None:
    for key in table:
        if key not in valid:
            misplaced = key in _DECLARED + _PLAIN and where != "the top level"
            hint = "Move it above the first [table]." if misplaced else suggestion(key, valid)
            raise ModelError(f"the key {key!r} is not known in {where}. {hint}")
    for key in required:
        if key not in table:
            raise ModelError(f"{where} needs the key {key!r}. Add it, above any [table] within.")


def read(path: Path) -> dict[str, Any]:
    try:
        text = _decode(path.read_bytes()).replace("\r\n", "\n").replace("\r", "\n")
    except OSError as error:
        raise ModelError(f"{path} can't be read: {error.strerror}. Check the path.") from None
    except UnicodeError:
        raise ModelError(f"{path} is not text that can be read. Save it as UTF-8.") from None
    _require_shallow_keys(text, path)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise ModelError(f"{path} is not valid TOML: {error}. Correct that line.") from None


def _require_shallow_keys(text: str, path: Path) -> None:
    """The parser's time and memory grow with the square of the number of parts in a key."""
    bare = _STRING_OR_COMMENT.sub(lambda match: "\n" * match[0].count("\n"), text)
    if deep := _DEEP_KEY.search(bare):
        line = bare.count("\n", 0, deep.start()) + 1
        raise ModelError(
            f"{path} has a key of over {_MOST_KEY_PARTS} dotted parts on line {line}, and no "
            "model is nested so deep. Correct that line."
        )


def _decode(raw: bytes) -> str:
    """TOML is UTF-8, but Windows editors also write a byte-order mark, UTF-16 or "ANSI"."""
    if raw.startswith((b"\xff\xfe\0\0", b"\0\0\xfe\xff")):
        return raw.decode("utf-32")
    if raw.startswith((b"\xff\xfe", b"\xfe\xff")):
        return raw.decode("utf-16")
    if b"\0" in raw[:2]:
        return raw.decode("utf-16-be" if raw[0] == 0 else "utf-16-le")
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:
        # A wrong guess can only garble a name, and that name is then reported as not found.
        return raw.decode("cp1252")
