"""The tracking node, with its parameters and what it publishes."""

from delay_ranging.nodes.tracking_node.node import TrackingNode, main

__all__ = ["TrackingNode", "main"]
