"""Trajectories as other programs save them. Start reading at `files.py`."""
