"""The self-contained HTML page of `delay-ranging evaluate`."""
