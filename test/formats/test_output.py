import os
import resource

import pytest

from delay_ranging.errors import InputError
from delay_ranging.formats.output import atomic_path, check_output, open_output


def test_an_interrupted_write_leaves_the_old_file_and_nothing_else(tmp_path):
    (path := tmp_path / "out.csv").write_text("old")
    with pytest.raises(KeyboardInterrupt), open_output(path) as stream:
        stream.write("new")
        raise KeyboardInterrupt
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "old")


def test_a_failed_write_names_the_file_and_leaves_the_old_one(tmp_path):
    (path := tmp_path / "out.csv").write_text("old")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1 << 20, limits[1]))
    try:
        with pytest.raises(OSError, match="too large") as failure, open_output(path) as stream:
            stream.write("x" * (2 << 20))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert (failure.value.filename, path.read_text()) == (str(path), "old")


def test_a_later_outputs_failure_leaves_the_old_file(tmp_path):
    (path := tmp_path / "out.map").write_text("old")
    with pytest.raises(OSError, match="/dev/full"), atomic_path(path) as draft:
        draft.write_text("new")
        with open_output("/dev/full") as stream:
            stream.write("picture")
    assert path.read_text() == "old"


def test_a_link_and_the_permissions_stay(tmp_path):
    (path := tmp_path / "out.csv").touch(0o600)
    (tmp_path / "link").symlink_to(path)
    with open_output(tmp_path / "link") as stream:
        stream.write("new")
    assert (path.read_text(), path.stat().st_mode & 0o777) == ("new", 0o600)


def test_a_pipe_is_written_to_not_replaced(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    reader = os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)
    with open_output(pipe) as stream:
        stream.write("text")
    assert (os.read(reader, 9), pipe.is_fifo()) == (b"text", True)
    os.close(reader)


@pytest.mark.parametrize(
    ("output", "given"),
    [
        ("bag/../bag/a.mcap", "bag/a.mcap"),
        ("soft", "bag/a.mcap"),
        ("hard", "bag/a.mcap"),
        ("bag", "bag/a.mcap"),
        ("bag/metadata.yaml", "bag"),
        ("bag/a.mcap", "bag/metadata.yaml"),
        ("bag/b.mcap", "bag"),
        ("hard", "hard:part"),
    ],
)
def test_an_input_is_never_overwritten(tmp_path, output, given):
    (tmp_path / "bag").mkdir()
    (tmp_path / "bag" / "metadata.yaml").touch()
    (file := tmp_path / "bag" / "a.mcap").touch()
    (tmp_path / "soft").symlink_to(file)
    os.link(file, tmp_path / "hard")
    with pytest.raises(InputError, match="the input"):
        check_output(tmp_path / output, [None, tmp_path / given])
    check_output(tmp_path / "bag" / "track.csv", [tmp_path / given])
