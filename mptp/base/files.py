"""Reading text as people save it, and writing files so that nothing is lost."""

import codecs
import os
import re
import uuid
from pathlib import Path
from typing import Any

import msgspec

from mptp.base.errors import InputError

PathLike = str | os.PathLike[str]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_text(path: PathLike, max_bytes: int) -> str:
    """The file's text with Unix line ends: UTF-8, -16 or -32. Other bytes are Latin-1 as Windows extends it."""
    try:
        with open(path, "rb") as file:
            data = file.read(max_bytes + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read: {_reason(error)}") from None
    if "\0" in (text := _decode(data, path, is_whole=len(data) <= max_bytes)):
        raise InputError(f"{path}: not a text file: it holds binary data")
    if len(data) > max_bytes:
        raise InputError(f"{path}: larger than the limit of {max_bytes / 1e6:g} MB for this kind of file")
    # Ctrl-Z ends files from old Windows tools. Odd spaces and Markdown's fences come with text pasted from web pages.
    text = text.rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    text = text if text.isascii() else re.sub("[\ufeff\u200b\u2060]", "", re.sub("[\xa0\u202f\u2009]", " ", text))
    return re.sub(r"(?m)^ *```[\w-]* *$", "", text) if "```" in text else text


def _stray_bytes(error: Any) -> tuple[str, int]:
    return error.object[error.start : error.end].decode("cp1252", errors="replace"), error.end


codecs.register_error("mptp-stray-bytes", _stray_bytes)


def _decode(data: bytes, path: PathLike, is_whole: bool) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and data[:4].count(0) == 2:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    if encoding in (None, "utf-8-sig"):
        return data.decode("utf-8", errors="mptp-stray-bytes")
    try:
        return data.decode(str(encoding), errors="strict" if is_whole else "replace")
    except UnicodeDecodeError as error:
        raise InputError(f"{path}: byte {error.start} is not valid {encoding}; save the file as UTF-8") from None


def beside(file: PathLike, name: str) -> Path:
    """What a path means in the file that names it."""
    return Path(file).parent / os.path.expanduser(name)


def check_picture(path: PathLike, gif: bool = False) -> None:
    kinds = [".png", ".svg", ".pdf", *[".gif"] * gif]
    if Path(path).suffix.lower() not in kinds:
        raise InputError(f"{path}: cannot be written: a figure's name must end in {', '.join(kinds)}")


def make_folder(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be made a folder: {_reason(error)}") from None


def write_json(path: PathLike, content: object) -> None:
    write_atomically(path, json_bytes(content) + b"\n")


def json_bytes(content: object) -> bytes:
    """numpy's numbers and arrays, which attachments and kernels hand back, are written as plain ones."""
    return msgspec.json.encode(content, enc_hook=lambda each: each.tolist())


def check_writable(path: PathLike) -> None:
    """Fail now, not after the work, if `write_atomically` could not write here."""
    target = Path(os.path.realpath(path))
    try:
        if target.is_dir():
            raise InputError(f"{path}: cannot be written: it is a folder")
        if target.exists() and not os.access(target, os.W_OK):
            raise InputError(f"{path}: cannot be written: permission denied")
        if not _is_stream(path):
            draft = _draft(target)
            draft.touch()
            draft.unlink()
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {_reason(error)}") from None


def write_atomically(path: PathLike, data: bytes) -> None:
    """Replace the file whole or leave it as it was."""
    target = Path(os.path.realpath(path))
    draft = _draft(target)
    try:
        if _is_stream(path):
            Path(path).write_bytes(data)
            return
        try:
            with open(draft, "wb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            os.replace(draft, target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {_reason(error)}") from None


def _is_stream(path: PathLike) -> bool:
    """Devices and pipes are written to, never replaced."""
    return Path(path).is_char_device() or Path(path).is_fifo()


def _draft(target: Path) -> Path:
    return target.parent / f".mptp-{uuid.uuid4().hex}.tmp"


def _reason(error: Exception) -> str:
    return (getattr(error, "strerror", None) or str(error)).lower()
