"""Reads the messages of a bag's file from front to back, without the index that a recorder writes last.

So a file that was cut short gives all that lies before the cut. Each reader raises an exception at the damage.
The layouts are those of the MCAP specification, of ROS 1's "Bags/Format/2.0" and of SQLite's "Database File Format".
"""

import mmap
import struct
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from rosbags.rosbag1.reader import decompressors
from rosbags.rosbag2.storage_mcap import DECOMPRESSORS


class Message(NamedTuple):
    """A message that is not decoded yet."""

    topic: str
    kind: str  # its type
    arrival: int  # nanoseconds, by the recorder's clock
    data: bytes


class DamageError(Exception):
    """The file cannot be read beyond this point."""


def messages_of(path: Path) -> Iterator[Message]:
    """The messages of a file with one of the `SUFFIXES`, in the order in which they were written."""
    with open(path, "rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        yield from _READERS[path.suffix](content)


def _sized(content: Any, start: int, layout: str = "<I") -> tuple[bytes, int]:
    """The bytes that follow their own number, and the offset at which they should end."""
    (size,) = struct.unpack_from(layout, content, start)
    start += struct.calcsize(layout)
    return content[start : start + size], start + size


# MCAP: a record is an opcode, a length and a body. A chunk's body holds more records.

_MCAP_MAGIC = b"\x89MCAP0\r\n"
_FOOTER = 2
_SCHEMA = 3
_CHANNEL = 4
_MESSAGE = 5
_CHUNK = 6


def _mcap_messages(content: Any) -> Iterator[Message]:
    if content[: len(_MCAP_MAGIC)] != _MCAP_MAGIC:
        raise DamageError
    kinds = {}
    channels = {}
    for opcode, body in _mcap_records(content, len(_MCAP_MAGIC)):
        if opcode == _FOOTER:
            return
        if opcode == _SCHEMA:
            (schema,) = struct.unpack_from("<H", body)
            kinds[schema] = _sized(body, 2)[0].decode()
        elif opcode == _CHANNEL:
            channel, schema = struct.unpack_from("<HH", body)
            channels[channel] = (_sized(body, 4)[0].decode(), kinds.get(schema, ""))
        elif opcode == _MESSAGE:
            channel, _sequence, arrival, _sent = struct.unpack_from("<HIQQ", body)
            yield Message(*channels[channel], arrival, body[22:])
    raise DamageError


def _mcap_records(content: Any, start: int) -> Iterator[tuple[int, bytes]]:
    while start < len(content):
        opcode = content[start]
        body, end = _sized(content, start + 1, "<Q")
        is_whole = end <= len(content)
        if opcode == _CHUNK:
            size, checksum = struct.unpack_from("<QI", body, 16)
            compression, after = _sized(body, 28)
            records = DECOMPRESSORS[compression.decode()](_sized(body, after, "<Q")[0], size)
            if is_whole and checksum not in (0, zlib.crc32(records)):
                raise DamageError
            yield from _mcap_records(records, 0)
        elif opcode and is_whole:  # a power cut can leave zeros
            yield opcode, body
        else:
            raise DamageError
        start = end


# ROS 1: a record is a header of `name=value` fields and a body. A chunk's body holds more records.

_ROS1_MAGIC = b"#ROSBAG V2.0\n"
_ROS1_MESSAGE = b"\x02"
_ROS1_CHUNK = b"\x05"
_ROS1_CONNECTION = b"\x07"


def _ros1_messages(content: Any) -> Iterator[Message]:
    if content[: len(_ROS1_MAGIC)] != _ROS1_MAGIC:
        raise DamageError
    connections = {}
    for header, body in _ros1_records(content, len(_ROS1_MAGIC)):
        if header[b"op"] == _ROS1_CONNECTION:
            kind = _fields(body)[b"type"].decode().replace("/", "/msg/")
            connections[header[b"conn"]] = (header[b"topic"].decode(), kind)
        elif header[b"op"] == _ROS1_MESSAGE:
            seconds, nanoseconds = struct.unpack("<II", header[b"time"])
            yield Message(*connections[header[b"conn"]], seconds * 10**9 + nanoseconds, body)


def _ros1_records(content: Any, start: int) -> Iterator[tuple[dict[bytes, bytes], bytes]]:
    while start < len(content):
        fields, after = _sized(content, start)
        header = _fields(fields)
        body, start = _sized(content, after)
        if header[b"op"] == _ROS1_CHUNK:
            # A chunk that was never closed has the length 0, so its records are met as if they stood outside.
            yield from _ros1_records(decompressors[header[b"compression"].decode()](body), 0)
        elif start <= len(content):
            yield header, body
        else:
            raise DamageError


def _fields(header: bytes) -> dict[bytes, bytes]:
    fields = {}
    start = 0
    while start < len(header):
        field, start = _sized(header, start)
        name, _, value = field.partition(b"=")
        fields[name] = value
    return fields


# SQLite: rows lie in leaf pages. SQLite itself finds those through inner pages, which the cut may have taken.

_SQLITE_MAGIC = b"SQLite format 3\0"
_LEAF = 13  # the first byte of a table's leaf page
_INTEGER_BYTES = (0, 1, 2, 3, 4, 6, 8, 8, 0, 0)  # for each type of column that is no text and no blob
_ONE = 9  # the type of a column that holds 1
_FIRST_BLOB = 12  # from here on, even types are blobs and odd ones are text


def _sqlite_messages(content: Any) -> Iterator[Message]:
    if content[: len(_SQLITE_MAGIC)] != _SQLITE_MAGIC:
        raise DamageError
    (page_size,) = struct.unpack_from(">H", content, 16)
    if page_size == 1:
        page_size = 2**16
    topics = {}
    places = {}  # of the messages' rows, by their ids
    for place in _sqlite_cells(content, page_size):
        try:
            match _sqlite_row(content, page_size, place):
                case row_id, [_, str(topic), str(kind), "cdr", *_]:
                    topics[row_id] = (topic, kind)
                case row_id, [_, int(), int(), bytes()]:
                    places[row_id] = place
        except (DamageError, IndexError):  # a long row goes on beyond the cut
            continue
    for row_id in sorted(places):
        _, (_, topic_id, arrival, data) = _sqlite_row(content, page_size, places[row_id])
        if topic_id in topics:
            yield Message(*topics[topic_id], arrival, data)
    (page_count,) = struct.unpack_from(">I", content, 28)
    if page_count * page_size > len(content):
        raise DamageError


def _sqlite_cells(content: Any, page_size: int) -> Iterator[int]:
    """The offsets of the rows in all whole leaf pages."""
    for page in range(page_size, len(content) - page_size + 1, page_size):
        if content[page] == _LEAF:
            (count,) = struct.unpack_from(">H", content, page + 3)
            for offset in struct.unpack_from(f">{count}H", content, page + 8):
                yield page + offset


def _sqlite_row(content: Any, page_size: int, start: int) -> tuple[int, list[Any]]:
    """A row's id and its values."""
    size, start = _varint(content, start)
    row_id, start = _varint(content, start)
    record = _sqlite_record(content, page_size, start, size)
    header_size, place = _varint(record, 0)
    start = header_size
    values: list[Any] = []
    while place < header_size:
        kind, place = _varint(record, place)
        if kind < _FIRST_BLOB:
            end = start + _INTEGER_BYTES[kind]
            values.append(int.from_bytes(record[start:end], "big", signed=True) + (kind == _ONE))
        else:
            end = start + (kind - _FIRST_BLOB) // 2
            blob = record[start:end]
            values.append(blob.decode(errors="replace") if kind % 2 else blob)
        start = end
    return row_id, values


def _sqlite_record(content: Any, page_size: int, start: int, size: int) -> bytes:
    """A row's bytes. What does not fit its leaf lies in a chain of overflow pages."""
    most = page_size - 35
    if size <= most:
        return content[start : start + size]
    if size > len(content):
        raise DamageError
    least = (page_size - 12) * 32 // 255 - 23
    in_leaf = least + (size - least) % (page_size - 4)
    if in_leaf > most:
        in_leaf = least
    record = bytearray(content[start : start + in_leaf])
    link = start + in_leaf
    while len(record) < size:
        next_page = int.from_bytes(content[link : link + 4], "big")
        if not 0 < next_page * page_size <= len(content):
            raise DamageError
        link = (next_page - 1) * page_size
        record += content[link + 4 : link + page_size]
    return bytes(record[:size])


def _varint(content: Any, start: int) -> tuple[int, int]:
    """A number with seven bits in each byte, and the offset after it."""
    value = 0
    for place in range(start, start + 8):
        value = value << 7 | content[place] & 127
        if content[place] < 128:
            return value, place + 1
    raise DamageError


_READERS: dict[str, Callable[[Any], Iterator[Message]]] = {
    ".mcap": _mcap_messages,
    ".db3": _sqlite_messages,
    ".bag": _ros1_messages,
    ".active": _ros1_messages,  # what `rosbag record` leaves when it is killed
}
SUFFIXES = tuple(_READERS)
