from pathlib import Path

from setuptools import Extension, setup

# Without a compiler, NumPy does the same work. Unfused arithmetic rounds alike on every processor.
kernels = Extension(
    "delay_ranging._kernels",
    sorted(map(str, Path("kernels").glob("*.c"))),
    depends=["kernels/kernels.h"],
    extra_compile_args=["-O3", "-fno-math-errno", "-ffp-contract=off"],
    optional=True,
)
setup(ext_modules=[kernels])
