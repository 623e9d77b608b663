"""The one compiled module. Where it cannot be built, byzopt is slower and gives the same results."""

from setuptools import Extension, setup

kernel = Extension(
    "byzopt.rules.tverberg._small",
    ["byzopt/rules/tverberg/_small.c"],
    extra_compile_args=["-O2", "-ffp-contract=off"],
    py_limited_api=True,
    optional=True,
)
setup(ext_modules=[kernel])
