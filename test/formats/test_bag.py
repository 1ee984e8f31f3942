import shutil
import sqlite3
import struct
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import lz4.frame
import pytest
import yaml
from rosbags.highlevel import AnyReader
from rosbags.rosbag2 import CompressionFormat, CompressionMode, Reader, StoragePlugin, Writer
from sample_events import assert_same, cir, everything, paths

from delay_ranging.errors import InputError
from delay_ranging.formats import open_source, write_events
from delay_ranging.formats.bag import codec, files, mcap
from delay_ranging.formats.outgoing import Outgoing
from delay_ranging.tracking.types import Odometry, TruePose

CIRS = [cir(index, length=128) for index in range(60)]


def recorded(tmp_path, topics, plugin="MCAP", mode="NONE", definition=codec.definition):
    """A bag as another recorder would leave it, written topic by topic."""
    writer = Writer(tmp_path / "bag", version=9, storage_plugin=StoragePlugin[plugin])
    writer.set_compression(CompressionMode[mode], CompressionFormat.ZSTD)
    with writer:
        for topic, events in topics.items():
            if isinstance(events, str):
                writer.write(
                    writer.add_connection(topic, events, typestore=codec.typestore()), 0, b""
                )
                continue
            write_events(tmp_path / "one", events)
            with Reader(tmp_path / "one") as reader:
                kind = reader.connections[0].msgtype
                connection = writer.add_connection(topic, kind, msgdef=definition(kind), rihs01="x")
                for _, time, data in reader.messages():
                    writer.write(connection, time, data)
    return tmp_path / "bag"


def record(code, body):
    return struct.pack("<BQ", code, len(body)) + body


def chunk(content, compression=b"", packed=None, size=None, crc=0):
    packed = content if packed is None else packed
    head = struct.pack("<QQQII", 0, 0, size or len(content), crc, len(compression))
    return record(mcap.CHUNK, head + compression + struct.pack("<Q", len(packed)) + packed)


def loose_records(tmp_path):
    """The schema, channel and message records of `CIRS`."""
    write_events(tmp_path / "plain.mcap", CIRS)
    data = (tmp_path / "plain.mcap").read_bytes()
    start = 8 + 9 + int.from_bytes(data[9:17], "little")
    return data[start + 49 : start + 9 + int.from_bytes(data[start + 1 : start + 9], "little")]


@pytest.mark.parametrize(
    ("name", "storage"),
    [("bag", None), ("50% #1?", "sqlite3"), ("a.mcap", None), ("a.db3", None), ("v1.2", "mcap")],
)
def test_every_field_and_the_order_survive(tmp_path, name, storage):
    write_events(tmp_path / "#" / name, everything(), storage=storage)
    source = open_source(tmp_path / "#" / name)
    assert_same(source, everything())
    assert (source.count, source.warnings) == (len(everything()), [])
    assert [path.name for path in (tmp_path / "#").iterdir()] == [name]


@pytest.mark.parametrize("storage", ["mcap", "sqlite3"])
def test_other_tools_need_only_the_bag(tmp_path, storage):
    write_events(tmp_path / "bag", everything(), storage=storage)
    with AnyReader([tmp_path / "bag"]) as reader:
        found = [(c, reader.deserialize(data, c.msgtype)) for c, _, data in reader.messages()]
    assert [connection.topic for connection, _ in found[:3]] == [
        "/tag_1/ground_truth",
        "/tag_1/odom",
        "/cir",
    ]
    assert (found[3][1].observer, found[8][1].paths[0].identity) == ("Küche", 4)
    assert "[Hz]" in found[2][0].msgdef.data
    # What the metadata parsers of rosbag2 demand, from Humble on.
    text = (tmp_path / "bag" / "metadata.yaml").read_text(encoding="utf-8")
    metadata = yaml.safe_load(text)["rosbag2_bagfile_information"]
    assert metadata["version"] == 8
    assert isinstance(metadata["custom_data"], dict)
    for topic in metadata["topics_with_message_count"]:
        assert topic["topic_metadata"]["offered_qos_profiles"] == ""


def test_playback_follows_the_stamps_but_waits_for_no_jump(tmp_path):
    stamps = [-5.0, -4.9, -4.901, 1e9, -4.5, -4.25, -60.0, -59.5]
    events = [cir(index, stamp=stamp) for index, stamp in enumerate(stamps)]
    write_events(tmp_path / "bag", events)
    assert_same(open_source(tmp_path / "bag"), events)
    with Reader(tmp_path / "bag") as reader:
        times = [time / 1e9 for _, time, _ in reader.messages()]
    assert times == pytest.approx([0, 0.1, 0.1, 0.1, 0.1, 0.35, 0.35, 0.85], abs=1e-6)


@pytest.mark.parametrize(
    ("plugin", "mode"),
    [("MCAP", "STORAGE"), ("MCAP", "FILE"), ("SQLITE3", "FILE"), ("SQLITE3", "MESSAGE")],
)
def test_compressed_bags_come_in_order_of_time(tmp_path, plugin, mode):
    south = [cir(index, observer="south", stamp=(10 * index + 1) / 100) for index in range(3)]
    path = recorded(tmp_path, {"/a/cir": CIRS[:3], "/b/taps": south}, plugin, mode)
    source = open_source(path)
    assert_same(source, [event for pair in zip(CIRS, south, strict=False) for event in pair])
    assert source.warnings == []


def test_lz4_chunks_and_messages_outside_chunks(tmp_path):
    content = loose_records(tmp_path)
    for body in (content, chunk(content, b"lz4", lz4.frame.compress(content))):
        (tmp_path / "a.mcap").write_bytes(mcap.MAGIC + body + record(2, bytes(20)) + mcap.MAGIC)
        source = open_source(tmp_path / "a.mcap")
        assert_same(source, CIRS)
        assert source.warnings == []


def test_topic_is_asked_for_only_between_rivals(tmp_path):
    path = recorded(tmp_path, {"/a/cir": CIRS[:2], "/b/cir": CIRS[:3], "/mpcs": [paths(1)]})
    with pytest.raises(InputError, match=r"/a/cir and /b/cir both carry .* --topic"):
        open_source(path)
    assert_same(open_source(path, ["b/cir"]), CIRS[:3])
    assert_same(open_source(path, ["/a/cir", "/mpcs"]), CIRS[:2])
    assert_same(open_source(path, ["/mpcs"]), [paths(1)])
    with pytest.raises(InputError, match="did you mean '/mpcs'"):
        open_source(path, ["/mpc"])


@pytest.mark.parametrize(
    ("topics", "chosen", "expected"),
    [
        (["/site/tag_1/odom", "/site/tag_1/odometry"], [], [("tag-1", 0)]),
        (["/diff_drive_controller/odom"], [], [("", 0)]),
        (["/odometry/filtered", "/odom"], [], [("", 1)]),
        (["/wheel/odom", "/visual/odom"], [], []),
        (["/wheel/odom", "/visual/odom"], ["cart=/visual/odom"], [("cart", 1)]),
    ],
)
def test_whose_odometry(tmp_path, topics, chosen, expected):
    content = {topic: [Odometry("", 0.0, x, 0.0, 0.0)] for x, topic in enumerate(topics)}
    content["/goal_pose"] = [TruePose("", 0, 0, 0, 0, 0)]
    content["/site/tag_1/pose"] = codec.POSE_WITH_COVARIANCE
    source = open_source(recorded(tmp_path, {"/cir": [cir(transmitter="tag-1")]} | content), chosen)
    assert [(event.mobile, event.x) for event in list(source)[1:]] == expected
    assert ["--topic" in line for line in source.warnings] == [True] * (not expected)


@pytest.mark.parametrize("wheels", ["/wheel/odometry", "/odometry/filtered", "/odom"])
def test_a_player_of_whole_topics_is_told_what_is_read(tmp_path, wheels):
    content = {
        "/hall/cir": [cir(transmitter="tag-1")],
        "/hall/mpcs": [replace(paths(1), reception=cir(transmitter="tag-1").reception)],
        "/remote/mpcs": [replace(paths(1), reception=cir(observer="far").reception)],
        "/hall/tag_1/odometry": [Odometry("", 0.0, 0.0, 0.0, 0.0)],
        "/hall/tag_1/pose": codec.POSE_WITH_COVARIANCE,
        "/goal_pose": [TruePose("", 0, 0, 0, 0, 0)],
        "/ground_truth/odom": [Odometry("", 0.0, 1.0, 0.0, 0.0)],
        wheels: [Odometry("", 0.0, 2.0, 0.0, 0.0)],
    }
    source = open_source(recorded(tmp_path, content))
    assert source.routes(Outgoing(["tag-1"])) == {
        "/hall/cir": "cir",
        "/remote/mpcs": "mpcs",
        "/ground_truth/odom": "tag_1/ground_truth",
        wheels: "tag_1/odom",
    }
    assert [event.x for event in source if isinstance(event, Odometry)] == [2.0]


@pytest.mark.parametrize(
    ("mobiles", "frames"),
    [(["a"], {"odom base_link"}), (["a", "b"], {"a/odom a/base_link", "b/odom b/base_link"})],
)
def test_odometry_has_covariances_a_twist_and_frames_for_each_mobile(tmp_path, mobiles, frames):
    north = [Odometry(name, n / 10, 0.0, n / 20, 1.5708) for n in range(2) for name in mobiles]
    write_events(tmp_path / "bag", north)
    with AnyReader([tmp_path / "bag"]) as reader:
        found = [reader.deserialize(data, c.msgtype) for c, _, data in reader.messages()]
    assert {f"{each.header.frame_id} {each.child_frame_id}" for each in found} == frames
    assert found[-1].twist.twist.linear.x == pytest.approx(0.5)
    assert min(found[0].pose.covariance[::7].min(), found[0].twist.covariance[::7].min()) > 0


def test_a_bag_without_cirs_lists_its_topics(tmp_path):
    with pytest.raises(InputError, match=r"no CIR or MPC messages.*its topics are /scan"):
        open_source(recorded(tmp_path, {"/scan": "sensor_msgs/msg/LaserScan"}))


def test_other_definitions_and_newer_versions_are_refused(tmp_path):
    path = recorded(
        tmp_path, {"/cir": CIRS}, definition=lambda k: "int8 new\n" + codec.definition(k)
    )
    with pytest.raises(InputError, match="another definition of delay_ranging/msg/Cir"):
        list(open_source(path))
    metadata = tmp_path / "one" / "metadata.yaml"
    metadata.write_text(metadata.read_text().replace("version: '1'", "version: '2'"))
    with pytest.raises(InputError, match="newer than 1"):
        open_source(tmp_path / "one")


@pytest.mark.parametrize("storage", ["mcap", "sqlite3"])
def test_a_killed_recorder_leaves_its_earlier_messages(tmp_path, storage):
    write_events(tmp_path / "bag", CIRS, storage=storage)
    (tmp_path / "bag" / "metadata.yaml").unlink()
    (file,) = (tmp_path / "bag").iterdir()
    cut = file.read_bytes()[: file.stat().st_size * 7 // 10]
    file.write_bytes(cut)
    source = open_source(tmp_path / "bag")
    events = list(source)
    assert 25 < len(events) < 50
    assert_same(events, CIRS[: len(events)])
    assert "metadata.yaml is missing" in source.warnings[0]
    assert "cut short" in source.warnings[1]
    assert (list((tmp_path / "bag").iterdir()), file.read_bytes()) == ([file], cut)


def test_a_damaged_sqlite_page_costs_few_messages(tmp_path):
    write_events(path := tmp_path / "a.db3", CIRS)
    data = bytearray(path.read_bytes())
    page = data.index(CIRS[20].taps.real.astype("<f4").tobytes()) // 4096 * 4096
    data[page : page + 4096] = bytes(4096)
    path.write_bytes(data)
    source = open_source(path)
    events = list(source)
    assert 45 <= len(events) < 60  # a plain scan would end before the twentieth
    assert_same(events[-30:], CIRS[-30:])
    assert "damaged" in source.warnings[0]


def test_messages_still_in_the_sqlite_journal_are_read(tmp_path):
    write_events(tmp_path / "live" / "a.db3", CIRS[:2])
    with closing(sqlite3.connect(tmp_path / "live" / "a.db3", isolation_level=None)) as database:
        database.execute("PRAGMA journal_mode = WAL")
        database.execute(
            "INSERT INTO messages SELECT id + 2, 1, timestamp + 1e9, data FROM messages"
        )
        shutil.copytree(tmp_path / "live", tmp_path / "killed")
    assert_same(open_source(tmp_path / "killed"), CIRS[:2] * 2)


def test_split_bags_are_read_in_order_past_a_missing_file(tmp_path):
    for number in (0, 2, 10):
        write_events(tmp_path / f"a_{number}.mcap", [CIRS[number]])
    assert_same(open_source(tmp_path), [CIRS[0], CIRS[2], CIRS[10]])
    listed = "relative_file_paths: [a_0.mcap, a_1.mcap, a_2.mcap]"
    (tmp_path / "metadata.yaml").write_text(f"rosbag2_bagfile_information:\n  {listed}")
    source = open_source(tmp_path)
    assert_same(source, [CIRS[0], CIRS[2]])
    assert source.warnings == [f"{tmp_path}: a_1.mcap is missing"]


def test_a_chunk_with_a_broken_length_costs_only_itself(tmp_path):
    events = [cir(index, length=16000) for index in range(27)]
    write_events(path := tmp_path / "a.mcap", events)
    data = bytearray(path.read_bytes())
    data[8 + 9 + data[9] + 7] = 0xFF
    path.write_bytes(data)
    source = open_source(path)
    assert_same(source, events[9:])
    assert "damaged" in source.warnings[0]


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (chunk(b"", b"zstd", b"x", size=1 << 40), "unpacks to more than 256 MiB"),
        (chunk(b"abc", crc=1), "checksum"),
        (chunk(b"abc", b"zstd"), "cannot be unpacked"),
        (record(mcap.MESSAGE, b"\1" + bytes(30)), "cannot be decoded"),
        (record(mcap.MESSAGE, b"\1" + bytes(2 << 20)), "larger than 1 MiB"),
    ],
    ids=range(5),
)
def test_bad_parts_are_left_out(tmp_path, bad, message):
    (tmp_path / "a.mcap").write_bytes(mcap.MAGIC + bad + chunk(loose_records(tmp_path)))
    source = open_source(tmp_path / "a.mcap")
    assert_same(source, CIRS)
    assert message in source.warnings[-1]


def test_a_compressed_file_may_not_unpack_without_end(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "MAX_UNPACKED_BYTES", 10_000)
    with pytest.raises(InputError, match="unpacks to more than"):
        open_source(recorded(tmp_path, {"/cir": CIRS}, mode="FILE"))


def test_faulty_cirs_are_stored_but_not_delivered(tmp_path):
    write_events(tmp_path / "bag", [CIRS[0], replace(CIRS[1], taps=CIRS[1].taps * 0)])
    source = open_source(tmp_path / "bag")
    assert_same(source, CIRS[:1])
    assert "skipped 1 record, at message 2 of /cir: the CIR is all zeros" in source.warnings[0]
    assert len(list(open_source(tmp_path / "bag", raw=True))) == 2


def test_only_a_bag_that_can_be_made_again_is_replaced(tmp_path):
    path = recorded(tmp_path, {"/cir": CIRS[:1]})
    with pytest.raises(InputError, match="not replacing"):
        write_events(path, CIRS)
    write_events(tmp_path / "one", CIRS[:2], storage="sqlite3")
    with pytest.raises(InputError, match="record 2: the stamp does not fit"):
        write_events(tmp_path / "one", [CIRS[0], cir(stamp=1e12)])
    assert_same(open_source(tmp_path / "one"), CIRS[:2])
    assert sorted(Path(tmp_path).iterdir()) == [path, tmp_path / "one"]
