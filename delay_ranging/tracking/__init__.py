"""From ranges to poses."""
