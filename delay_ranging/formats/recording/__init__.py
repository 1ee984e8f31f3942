"""Recordings: NumPy `.npz` files with one row per CIR."""
