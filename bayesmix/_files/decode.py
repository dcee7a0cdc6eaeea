"""From a file's bytes to its text."""

import codecs
import re
from collections.abc import Sequence

from bayesmix._errors import DataError, listing, warn

_MARKS = {  # UTF-32 first, since its mark begins with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = [*(f"cp{page}" for page in range(1250, 1258)), "cp932", "gbk", "cp949", "cp950"]
_SAMPLE_BYTES = 2**16
_CONTROL = re.compile(rb"[\x01-\x08\x0e-\x19]")

# What cp1252 yields for Western European text, as opposed to text in any other code page.
_WESTERN_LETTERS = "àáâãäåæçèéêëìíîïñòóôõöøùúûüßœ"
_WESTERN_SIGNS = "€£°µ²±§©®™«»¿¡ªº½¼·…\xa0\xd7\u2013\u2014\u2018\u2019\u201c\u201d\u201e"


def decode(content: bytes, encoding: str | None) -> str:
    """The text, with "\\n" for every kind of line end and no byte-order mark."""
    chosen = encoding or _marked_encoding(content) or _unmarked_encoding(content)
    try:
        text = content.decode(chosen)
    except LookupError as error:
        raise _no_such_encoding(chosen) from error
    except UnicodeError as error:
        line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise DataError(
            f"Line {line} is not valid {chosen}: the file is cut short, or mixes encodings. "
            "Save it again as UTF-8, or set the `encoding` option."
        ) from error
    text = text.lstrip("\ufeff").removesuffix("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:  # fixed-width exports pad their fields with it
        text = re.sub(r'\0+(?=[,;|\t\n"])', "", text)
    if "\0" in text:
        raise _not_text()
    return text


def decode_pieces(pieces: Sequence[bytes], encoding: str | None) -> list[str]:
    """The names, cells and labels of a binary file, which share one encoding."""
    if encoding is None:
        return _guessed_pieces(pieces)
    try:
        "".encode(encoding)
        return [_up_to_cut(piece, encoding) for piece in pieces]
    except LookupError as error:
        raise _no_such_encoding(encoding) from error
    except UnicodeError as error:
        raise DataError(
            f"The file's text is not valid {encoding}. Set the `encoding` option to another, or "
            "leave it out."
        ) from error


def _up_to_cut(piece: bytes, encoding: str) -> str:
    """A field of fixed width may end within a character, which is then dropped."""
    return codecs.getincrementaldecoder(encoding)().decode(piece)


def _guessed_pieces(pieces: Sequence[bytes]) -> list[str]:
    """Doubt is only a warning here, since no number in the file depends on the guess."""
    unicode = [_as_utf8(piece) for piece in pieces]
    others = [piece for piece, text in zip(pieces, unicode, strict=True) if text is None]
    if not others:
        return [text or "" for text in unicode]
    try:
        page = _code_page(b"\n".join(others))
    except DataError:
        page = "cp1252"
        warn(
            "The file does not show how its text is encoded, and was read as Western European: "
            f"{others[0].decode(page, 'replace')!r}. If that is garbled, set the `encoding` option."
        )
    # Other encodings seldom form valid UTF-8, so where most pieces do, the file mixes two.
    is_mixed = 2 * len(others) <= len(pieces)
    return [
        text if text and is_mixed else piece.decode(page, "replace")
        for piece, text in zip(pieces, unicode, strict=True)
    ]


def _as_utf8(piece: bytes) -> str | None:
    try:
        text = _up_to_cut(piece, "utf-8")
    except UnicodeError:
        return None
    return None if text.isascii() else text  # the é of "café" in cp1252 looks like a cut


def _no_such_encoding(name: str) -> DataError:
    return DataError(f"There is no text encoding {name!r}. Set `encoding` to one such as 'cp1252'.")


def _not_text() -> DataError:
    return DataError(
        "The file is binary or damaged, not a table in text. Save it as CSV, xlsx or Parquet, "
        "or if it is text, set the `encoding` option."
    )


def _marked_encoding(content: bytes) -> str | None:
    return next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)


def _unmarked_encoding(content: bytes) -> str:
    sample = content[:_SAMPLE_BYTES]
    even, odd = sample[::2].count(0), sample[1::2].count(0)
    if max(even, odd) > len(sample) / 4 and min(even, odd) < len(sample) / 50:
        return "utf-16-le" if odd > even else "utf-16-be"
    if len(_CONTROL.findall(sample)) > len(sample) / 100:
        raise _not_text()
    if content.isascii():
        return "utf-8"
    # Other encodings seldom form valid UTF-8, so a few bad bytes are damage, to be reported.
    lenient = content.decode(errors="replace")
    invalid = lenient.count("\ufffd") - content.count("\ufffd".encode())
    non_ascii = len(lenient) - len(lenient.encode("ascii", errors="ignore"))
    return "utf-8" if invalid <= non_ascii / 4 else _code_page(content)


def _code_page(content: bytes) -> str:
    # Only the cells that are not ASCII say anything, and numbers would drown them.
    pieces: list[bytes] = re.split(rb'[,;\t\r\n"]', content)
    cells = list(dict.fromkeys(piece for piece in pieces if not piece.isascii()))
    evidence = b"\n".join(cells[:2000])
    if _is_western(evidence.decode("cp1252", errors="replace")):
        return "cp1252"

    from charset_normalizer import from_bytes

    matches = list(from_bytes(evidence, cp_isolation=_CODE_PAGES, preemptive_behaviour=False))
    if matches and matches[0].coherence >= 0.3:
        best, *rivals = matches
        if all(
            rival.chaos > best.chaos + 0.05 or rival.coherence < best.coherence - 0.2
            for rival in rivals
        ):
            return best.encoding
    line = content.count(b"\n", 0, content.index(cells[0])) + 1
    likely = [match.encoding for match in matches[:4]] or ["cp1252", "cp1251", "gbk"]
    raise DataError(
        f"Line {line} is not UTF-8, and the file's code page is uncertain. Set the `encoding` "
        f"option (perhaps {listing(likely)}), or save the file as UTF-8."
    )


def _is_western(text: str) -> bool:
    """Whether accents are familiar and sit within words of plain letters.

    Statistical detection is poor at telling cp1252, the commonest page, from its neighbours.
    """
    text = re.sub(f"[{_WESTERN_SIGNS}]|(?<=m)³", " ", text).lower()
    runs = re.findall(r"[^\x00-\x7f]+", text)
    alone = re.findall(r"(?<!\w)[^\x00-\x7f]+(?!\w)", text)
    familiar = all(len(run) <= 3 and set(run) <= set(_WESTERN_LETTERS) for run in runs)
    return familiar and len(alone) <= len(runs) / 2
