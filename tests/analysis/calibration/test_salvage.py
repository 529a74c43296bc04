"""What is salvaged of a bag is what rosbags reads of the whole one, up to the cut."""

import pytest
from rosbags.highlevel import AnyReader
from rosbags.rosbag2 import CompressionMode

import mptp
from benchmarks.recordings import drive, write_bag
from mptp.analysis.calibration.bag import SCAN, read_bag
from mptp.analysis.calibration.storage import salvaged
from tests.analysis.calibration import rig

NAMES = ["a.bag", "a.mcap", "a.db3"]


def scans_of(bag):
    with AnyReader([bag]) as reader:
        return [(each.topic, SCAN, time, bytes(data)) for each, time, data in reader.messages() if each.msgtype == SCAN]


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("filling", [b"", b"\0"])
def test_a_bag_that_was_cut_short_gives_its_beginning(name, filling, tmp_path):
    bag = write_bag(tmp_path / name, drive(300, 0), "scan tf", beams=2500)  # a scan fills several of SQLite's pages
    whole = scans_of(bag)
    file = bag if bag.is_file() else bag / name
    content = file.read_bytes()
    file.write_bytes(content[: len(content) // 2] + filling * (len(content) // 2))
    found = list(salvaged(bag, (SCAN,)).messages)
    assert len(found) > 100
    assert found[:-1] == whole[: len(found) - 1]  # zeros may have been taken for the end of the last


@pytest.mark.parametrize("name", NAMES)
def test_a_bag_that_was_cut_short_is_calibrated_with_a_note(name, tmp_path):
    bag = write_bag(tmp_path / name, drive(200, 0), "scan tf")
    file = bag if bag.is_file() else bag / name
    file.write_bytes(file.read_bytes()[: file.stat().st_size * 2 // 3])
    found = mptp.calibrate(bag)
    assert 70 < found.stretches < 150
    assert f"{name} was cut short" in str(found)


@pytest.mark.parametrize("name", NAMES[1:])
def test_a_folder_needs_no_metadata(name, tmp_path):
    bag = write_bag(tmp_path / name, drive(100, 0), "scan odom amcl")
    whole = mptp.calibrate(bag)
    (bag / "metadata.yaml").unlink()
    assert mptp.calibrate(bag).alphas == whole.alphas


@pytest.mark.parametrize("compression", [CompressionMode.MESSAGE, CompressionMode.STORAGE])
def test_all_files_of_a_split_bag_are_read_in_their_order(compression, tmp_path):
    sent = [each for each in rig.messages(*rig.drive(20)) if each.topic == "/odom"]
    (tmp_path / "bag").mkdir()
    for number, piece in ((9, sent[:10]), (10, sent[10:])):
        file = next(rig.write(tmp_path / str(number), piece, compression).glob("*.mcap"))
        file.rename(tmp_path / "bag" / f"bag_{number}.mcap")
    stamps = read_bag(tmp_path / "bag").topics["/odom"].poses.timing.stamps
    assert stamps == pytest.approx([each.stamp for each in sent])


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("content", [b"", b"no bag" * 100])
def test_a_file_with_nothing_to_salvage_is_called_damaged(name, content, tmp_path):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(mptp.InputError, match="is damaged, or is no ROS bag"):
        mptp.calibrate(tmp_path / name)
