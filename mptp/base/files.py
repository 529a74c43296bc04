"""Reading text as people save it, and writing files so that nothing is lost."""

import codecs
import os
import re
import uuid
from pathlib import Path
from typing import Any

import msgspec

from mptp.base import watch
from mptp.base.errors import InputError

PathLike = str | os.PathLike[str]

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: PathLike, max_bytes: int) -> str:
    """The file's text with Unix line ends: UTF-8, -16 or -32. Other bytes are Latin-1 as Windows extends it."""
    watch.note(path)
    try:
        with open(path, "rb") as file:
            data = file.read(max_bytes + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read: {_reason(error)}") from None
    is_whole = len(data) <= max_bytes
    text = _decode(data, path, is_whole)
    if "\0" in text:
        if Path(path).suffix.lower() in (".pgm", ".png"):
            raise InputError(f"{path}: not a text file but an image; if it is a ROS map's, give the map's YAML file")
        raise InputError(f"{path}: not a text file: it holds binary data")
    if not is_whole:
        raise InputError(f"{path}: larger than the limit of {max_bytes / 1e6:g} MB for this kind of file")
    return _cleaned(text)


def _cleaned(text: str) -> str:
    """The text without what editors and web pages add to it. Every line keeps its number."""
    text = text.rstrip("\x1a")  # Ctrl-Z, with which old Windows tools end a file
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if not text.isascii():
        text = re.sub("[\xa0\u202f\u2009]", " ", text)  # no-break and thin spaces
        text = re.sub("[\ufeff\u200b\u2060]", "", text)  # characters of no width
    if "```" in text:
        text = re.sub(r"(?m)^ *```[\w-]* *$", "", text)  # Markdown's code fences
    return text


def _stray_bytes(error: Any) -> tuple[str, int]:
    """A decoder's error handler that reads what is not UTF-8 as Windows-1252."""
    stray = error.object[error.start : error.end]
    return stray.decode("cp1252", errors="replace"), error.end


codecs.register_error("mptp-stray-bytes", _stray_bytes)


def _encoding_of(data: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    # In UTF-16 every other byte of plain English is 0.
    if data[:4].count(0) == 2:
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return "utf-8"


def _decode(data: bytes, path: PathLike, is_whole: bool) -> str:
    encoding = _encoding_of(data)
    if encoding == "utf-8":
        return data.decode(encoding, errors="mptp-stray-bytes")
    if not is_whole:  # the last character may be cut in two
        return data.decode(encoding, errors="replace")
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        raise InputError(f"{path}: byte {error.start} is not valid {encoding}; save the file as UTF-8") from None


def beside(file: PathLike, name: str) -> Path:
    """The path that `name` means inside `file`: a relative one starts at that file's folder."""
    path = Path(file).parent / os.path.expanduser(name)
    watch.note(path)
    return path


def check_picture(path: PathLike, gif: bool = False) -> None:
    """Refuse a figure's name unless its suffix is a format that can be written. `gif` allows an animation too."""
    suffixes = [".png", ".svg", ".pdf"]
    if gif:
        suffixes.append(".gif")
    if Path(path).suffix.lower() not in suffixes:
        raise InputError(f"{path}: cannot be written: a figure's name must end in {', '.join(suffixes)}")


def make_folder(path: Path) -> None:
    """Make the folder and its parents, unless they exist."""
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be made a folder: {_reason(error)}") from None


def write_json(path: PathLike, content: object) -> None:
    """Write the content as one line of JSON, atomically."""
    write_atomically(path, json_bytes(content) + b"\n")


def json_bytes(content: object) -> bytes:
    """The content as JSON. numpy's numbers and arrays are written as plain ones."""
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


def write_unless_different(contents: dict[Path, bytes], source: str) -> None:
    """Write files for the user to edit: all of them, or none if one exists and differs, since it may hold such edits.

    `source` is what the error calls the contents.
    """
    for path, content in contents.items():
        make_folder(path.parent)
        check_writable(path)
        if path.exists() and not _holds(path, content):
            raise InputError(f"{path}: already exists and differs from {source}; choose another folder, or delete it")
    for path, content in contents.items():
        write_atomically(path, content)


def _holds(path: Path, content: bytes) -> bool:
    try:
        return path.stat().st_size == len(content) and path.read_bytes() == content
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {_reason(error)}") from None


def _is_stream(path: PathLike) -> bool:
    """Devices and pipes are written to, never replaced."""
    return Path(path).is_char_device() or Path(path).is_fifo()


def _draft(target: Path) -> Path:
    """A temporary name in the target's folder, since only a rename within one file system is atomic."""
    return target.parent / f".mptp-{uuid.uuid4().hex}.tmp"


def _reason(error: Exception) -> str:
    return (getattr(error, "strerror", None) or str(error)).lower()
