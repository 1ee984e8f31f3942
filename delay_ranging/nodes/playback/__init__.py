"""What simulator and player share: publishing events in time, to nodes that are ready."""
