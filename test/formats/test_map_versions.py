import subprocess
import sys
import time

from delay_ranging.formats.map_versions import MapVersions


def test_the_first_and_the_latest_are_kept_across_a_restart(tmp_path):
    for start in (0, 3):
        versions = MapVersions(tmp_path / "maps", kept=2)
        for number in range(start, start + 3):
            versions.add(bytes([number]))
        (versions.folder / ".current.map").write_text("left by a process that was killed")
    assert [(p.name, p.read_bytes()[0]) for p in versions.paths] == [
        ("000000.map", 0),
        ("000004.map", 4),
        ("000005.map", 5),
    ]
    assert (versions.folder / "current.map").read_bytes() == bytes([5])


def test_a_writer_that_is_killed_leaves_only_whole_versions(tmp_path):
    writer = (
        "import pathlib, sys\n"
        "from delay_ranging.formats.map_versions import MapVersions\n"
        "versions = MapVersions(pathlib.Path(sys.argv[1]), kept=2)\n"
        "while True: print(versions.add(bytes(300_000)).name, flush=True)"
    )
    for delay in (0.0, 0.003, 0.011):
        command = [sys.executable, "-c", writer, tmp_path]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
            saved = process.stdout.readline().strip()
            time.sleep(delay)
            process.kill()
        paths = MapVersions(tmp_path, kept=2).paths
        assert saved
        assert paths[-1].name >= saved
        assert {p.stat().st_size for p in (*paths, tmp_path / "current.map")} == {300_000}
