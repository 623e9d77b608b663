"""The one compiled module. Where it cannot be built, byzopt is slower and gives the same results."""

import sysconfig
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
# One wheel serves every Python from 3.11, but for the free-threaded ones, which lack the stable interface.
wheel = {} if sysconfig.get_config_var("Py_GIL_DISABLED") else {"py_limited_api": "cp311"}
setup(ext_modules=[kernels], cmdclass={"build_ext": BuildWithExactArithmetic}, options={"bdist_wheel": wheel})
