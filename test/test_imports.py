"""Imports point one way, and need only what the package declares."""

import ast
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "delay_ranging"
# Each may use those before it. Loose modules at the top, such as `errors`, are open to all.
PURE_LAYERS = ["channel", "clocks", "stream", "ranging", "radio_map", "diagnostics", "tracking"]
PURE_LAYERS += ["mapping", "navigation"]
LAYERS = [*PURE_LAYERS, "formats", "radio", "simulation", "evaluation", "planning"]
ENTRY_POINTS = {PACKAGE / name for name in ("__init__.py", "__main__.py", "localiser.py")}
ENTRY_POINTS |= {PACKAGE / "ranging/pipeline.py"}  # `Ranger`, which may be given a radio map
FRONT_ENDS = ["nodes", "cli"]
IMPURE = {"time", "datetime", "threading", "asyncio", "multiprocessing", "concurrent", "subprocess"}
IMPURE |= {"os", "io", "socket", "shutil", "tempfile", "logging", "serial", "yaml", "matplotlib"}
ROSDEP_KEYS = {
    "PIL": "python3-pil",
    "matplotlib": "python3-matplotlib",
    "numpy": "python3-numpy",
    "rosbags": "python3-rosbags-pip",
    "scipy": "python3-scipy",
    "serial": "python3-serial",
    "tqdm": "python3-tqdm",
    "yaml": "python3-yaml",
}
# These have no rosdep key, and come with rosbags or with Python 3.14.
OPTIONAL = {"lz4", "backports", "compression", "zstandard"}


def imports_of(layer):
    """Each file of a layer with each dotted name that it imports, split at the dots."""
    files = list(PACKAGE.glob("*.py") if layer == "" else (PACKAGE / layer).rglob("*.py"))
    assert files
    for file in (file for file in files if file not in ENTRY_POINTS):
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                assert not getattr(node, "level", 0), f"{file} has a relative import"
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                for alias in node.names:
                    yield str(file.relative_to(ROOT)), f"{prefix}{alias.name}".split(".")


def test_every_subpackage_has_its_place():
    assert {file.parent.name for file in PACKAGE.glob("*/__init__.py")} == {*LAYERS, *FRONT_ENDS}


@pytest.mark.parametrize("layer", ["", *LAYERS, *FRONT_ENDS])
def test_imports_point_one_way(layer):
    later = LAYERS[LAYERS.index(layer) + 1 :] if layer in LAYERS else [] if layer else LAYERS
    forbidden = {*later, *FRONT_ENDS, *([] if layer == "nodes" else ["msg"])} - {layer}
    assert not [
        (file, name)
        for file, name in imports_of(layer)
        if name[0] == "delay_ranging" and forbidden.intersection(name[1:2])
    ]


@pytest.mark.parametrize("layer", ["", *LAYERS, "cli"])
def test_only_nodes_need_ros(layer):
    allowed = {"delay_ranging", *sys.stdlib_module_names, *ROSDEP_KEYS, *OPTIONAL}
    assert not [(file, name) for file, name in imports_of(layer) if name[0] not in allowed]


@pytest.mark.parametrize("layer", PURE_LAYERS)
def test_the_core_has_no_clock_threads_or_io(layer):
    assert not [(file, name) for file, name in imports_of(layer) if name[0] in IMPURE]


def test_package_xml_declares_all_that_is_imported():
    manifest = ElementTree.parse(ROOT / "package.xml").getroot()
    declared = {item.text for item in manifest if item.tag in ("depend", "exec_depend")}
    imported = {name[0] for layer in (*LAYERS, *FRONT_ENDS) for _, name in imports_of(layer)}
    needed = imported - {"delay_ranging", *sys.stdlib_module_names, *OPTIONAL}
    assert {ROSDEP_KEYS.get(name, name) for name in needed} <= declared
