"""Every node of the package, found by the rule that CMakeLists.txt uses."""

import importlib
from pathlib import Path
from typing import get_args

from delay_ranging import nodes

NODE_NAMES = sorted(
    path.stem.removesuffix("_node") for path in Path(nodes.__file__).parent.glob("*_node*")
)


def node_type(name):
    module = importlib.import_module(f"delay_ranging.nodes.{name}_node")
    return getattr(module, f"{name.title()}Node")


def parameter_type(name):
    return get_args(node_type(name).__orig_bases__[0])[0]
