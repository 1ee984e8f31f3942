"""The `delay-ranging` command."""
