"""The one compiled module. Where it cannot be built, byzopt is slower and gives the same results."""

import tomllib
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

FLAGS = tomllib.loads(Path("byzopt/kernels/flags.toml").read_text())


class BuildWithExactArithmetic(build_ext):
    def build_extension(self, extension):
        extension.extra_compile_args = FLAGS["msvc" if self.compiler.compiler_type == "msvc" else "gcc"]
        super().build_extension(extension)


def files(pattern):
    return sorted(path.as_posix() for path in Path("byzopt/kernels").rglob(pattern))


kernels = Extension(
    "byzopt.kernels._native", files("*.c"), depends=files("*.h"), py_limited_api=True, optional=True
)
setup(ext_modules=[kernels], cmdclass={"build_ext": BuildWithExactArithmetic})
