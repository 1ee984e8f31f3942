"""What radios print, from a serial port or a log file, turned into CIRs."""

__all__: list[str] = []
