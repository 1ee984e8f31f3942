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
