"""A user's parameter file, as one node is to see it."""

from __future__ import annotations

from collections.abc import Collection
from pathlib import Path

import yaml

from delay_ranging.formats.yaml_file import load_yaml


def adapted(path: Path, executable: str, name: str, overridden: Collection[str]) -> str:
    """The file without the `overridden` parameters, and with `executable`'s sections for `name`.

    ROS ranks sections by their key's first appearance, not by file, so a section `/**/ranging`
    would win over our later `/**`. Values keep their spelling, from which ROS takes their type.
    """
    root = load_yaml(path).node
    _adapt(root, executable, name, overridden)
    return yaml.serialize(root, Dumper=yaml.BaseDumper, allow_unicode=True, width=1 << 20)


def _adapt(section: yaml.Node, executable: str, name: str, overridden: Collection[str]) -> None:
    for key, content in section.value if isinstance(section, yaml.MappingNode) else ():
        if key.value != "ros__parameters":
            if str(key.value).rpartition("/")[2] == executable:
                key.value = key.value.removesuffix(executable) + name
            _adapt(content, executable, name, overridden)
        elif isinstance(content, yaml.MappingNode):
            content.value = [item for item in content.value if str(item[0].value) not in overridden]
