"""The one compiled module. Where it cannot be built, byzopt is slower and gives the same results."""

from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

# Fusing or reordering operations would change the last bits. Ignoring errno changes none.
GCC_FLAGS = ["-O3", "-fno-fast-math", "-ffp-contract=off", "-fno-math-errno", "-fvisibility=hidden"]
MSVC_FLAGS = ["/O2", "/fp:precise", "/std:c11", "/utf-8"]


class BuildWithExactArithmetic(build_ext):
    def build_extension(self, extension):
        extension.extra_compile_args = MSVC_FLAGS if self.compiler.compiler_type == "msvc" else GCC_FLAGS
        super().build_extension(extension)


def files(pattern):
    return sorted(path.as_posix() for path in Path("byzopt/kernels").rglob(pattern))


kernels = Extension(
    "byzopt.kernels._native", files("*.c"), depends=files("*.h"), py_limited_api=True, optional=True
)
setup(ext_modules=[kernels], cmdclass={"build_ext": BuildWithExactArithmetic})
