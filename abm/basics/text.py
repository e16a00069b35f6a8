"""Users' files as text, however they were saved."""

import codecs
import re
from pathlib import Path

from abm.errors import InputError, warn

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_JAPANESE = re.compile(r"[\u3000-\u30ff\u4e00-\u9fff\uff01-\uff5e]+")


def read_bytes(path: Path, most_megabytes: int) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(most_megabytes * 10**6 + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    if len(data) > most_megabytes * 10**6:
        raise InputError(f"the file is larger than the limit of {most_megabytes} MB")
    return data


def decode(data: bytes, name: str, encoding: str | None = None) -> str:
    """The text, with every line ending as a newline."""
    marked = next((codec for mark, codec in _MARKS if data.startswith(mark)), None)
    codec = marked or encoding or _guess(data)
    try:
        text = data.decode(codec)
    except LookupError:
        raise InputError(
            f"unknown encoding {codec!r}; examples are utf-8, cp1252 and cp932"
        ) from None
    except UnicodeDecodeError as error:
        line = len(re.findall(r"\r*\n|\r", data[: error.start].decode(codec, "replace"))) + 1
        kind = codec if marked or encoding or codec.startswith("utf") else f"UTF-8 or {codec}"
        raise InputError(
            f"line {line} has the byte {data[error.start]:#04x}, which is not valid {kind} text. "
            "Remove it, or save the file as UTF-8."
        ) from None
    except UnicodeError:
        raise InputError(f"the file is not valid {codec} text; save it as UTF-8") from None
    text = text.replace("\ufeff", "").rstrip("\x1a\x00")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if "\x00" in text:
        raise InputError("this is not a text file")
    if not (marked or encoding or codec.startswith("utf")):
        warn(
            f"{name} is not UTF-8, and was read as {codec}. If names look wrong, save it as UTF-8."
        )
    return text


def _guess(data: bytes) -> str:
    even, odd = data[0::2].count(0), data[1::2].count(0)
    if even + odd > len(data) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    if _decoded(data, "utf-8") is not None:
        return "utf-8"
    japanese = max(("cp932", "euc-jp"), key=lambda codec: _japanese_share(_decoded(data, codec)))
    if _japanese_share(_decoded(data, japanese)) > 0.6:
        return japanese
    # UTF-8 with a stray byte must not be read as a code page, which would garble all its accents.
    mended = data.decode("utf-8", "replace")
    stray = mended.count("\ufffd")
    return "utf-8" if len(mended) - len(mended.encode("ascii", "ignore")) > 2 * stray else "cp1252"


def _decoded(data: bytes, codec: str) -> str | None:
    try:
        return data.decode(codec)
    except UnicodeError:
        return None


def _japanese_share(text: str | None) -> float:
    """An accented letter, misread, gives one kanji inside a Latin word. Real Japanese seldom does."""
    if text is None:
        return 0.0
    plausible = sum(
        len(run[0])
        for run in _JAPANESE.finditer(text)
        if len(run[0]) > 1
        or not re.search("[A-Za-z]", text[max(run.start() - 1, 0) : run.end() + 1])
    )
    return plausible / max(sum(not char.isascii() for char in text), 1)
