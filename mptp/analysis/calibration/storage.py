"""The two ways to get at a bag's messages: by its index, or, if that is missing or damaged, by salvaging its files."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from rosbags.highlevel import AnyReader
from rosbags.rosbag2.storage_mcap import DECOMPRESSORS
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from mptp.analysis.calibration.salvage import SUFFIXES, Message, messages_of

TRANSFORMS = ("tf2_msgs/msg/TFMessage", "tf/msg/tfMessage")
_ROS2_TYPES = get_typestore(Stores.ROS2_HUMBLE)
_ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"


class Storage(NamedTuple):
    """A bag's messages of some types."""

    counts: Counter[tuple[str, str]]  # by topic and type
    messages: Iterable[Message]  # in the order of their arrival
    decode: Callable[[bytes, str], Any]  # takes a message's data and type
    notes: list[str]  # for the user, on what is damaged


@contextmanager
def indexed(path: Path, kinds: tuple[str, ...]) -> Iterator[Storage]:
    """A whole bag. Damage shows as whatever the database, the decompressor or the decoder raises."""
    with AnyReader([path], default_typestore=_ROS2_TYPES) as reader:
        connections = [each for each in reader.connections if each.msgtype in kinds]
        counts = Counter[tuple[str, str]]()
        for connection in connections:
            counts[connection.topic, connection.msgtype] += connection.msgcount
        rows = reader.messages(connections) if connections else ()  # the reader would take none to mean all
        messages = (Message(each.topic, each.msgtype, arrival, data) for each, arrival, data in rows)
        yield Storage(counts, messages, reader.deserialize, [])


def salvaged(path: Path, kinds: tuple[str, ...]) -> Storage:
    """What can be read of a file, or of the files in a folder."""
    files = _files(path)
    damaged: list[str] = []
    counts = Counter((each.topic, each.kind) for each in _readable(files, kinds, damaged))
    cause = f"{path.name} lacks a usable index or metadata.yaml"
    if damaged:
        cause = f"{' and '.join(damaged)} was cut short or is damaged"
    notes = [f"{cause}; the {counts.total():,} scans, poses and transforms that could be read are used."]
    if any(path.glob("*.zstd")):
        notes.append("The files that end in .zstd are left out; unpack them with `unzstd` to have them read.")
    decode = _decode_ros2
    if path.suffix in (".bag", ".active") and path.is_file():
        decode = _ros1_decoder()
    return Storage(counts, _readable(files, kinds, []), decode, notes)


def _files(path: Path) -> list[Path]:
    """A folder's files are numbered, and the tenth comes after the ninth."""
    if not path.is_dir():
        return [path] if path.suffix in SUFFIXES else []
    files = [*path.glob("*.mcap"), *path.glob("*.db3")]
    return sorted(files, key=lambda file: ([int(number) for number in re.findall(r"\d+", file.stem)], file.name))


def _readable(files: list[Path], kinds: tuple[str, ...], damaged: list[str]) -> Iterator[Message]:
    """Each file's messages up to its damage. Adds the names of those that have some to `damaged`."""
    for file in files:
        try:
            yield from (message for message in messages_of(file) if message.kind in kinds)
        except Exception:  # each decompressor has errors of its own
            damaged.append(file.name)


def _decode_ros2(data: bytes, kind: str) -> Any:
    if data.startswith(_ZSTD_MAGIC):  # only metadata.yaml would have said that each message is compressed
        data = DECOMPRESSORS["zstd"](data, 0)
    return _ROS2_TYPES.deserialize_cdr(data, kind)


def _ros1_decoder() -> Any:
    types = get_typestore(Stores.ROS1_NOETIC)
    for kind in TRANSFORMS:
        types.register(get_types_from_msg("geometry_msgs/TransformStamped[] transforms", kind))
    return types.deserialize_ros1
