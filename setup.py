"""Builds the optional C kernels. Everything else is in pyproject.toml."""

import os
from glob import glob
from zipfile import ZipFile

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext


class BuildOrReuse(build_ext):
    """The Makefile names a wheel of the same sources, where it has one, to save compiling again."""

    def build_extension(self, extension: Extension) -> None:
        if wheel := os.environ.get("GENCORR_NATIVE_FROM"):
            with ZipFile(wheel) as archive:
                archive.extract(self.get_ext_filename(extension.name), self.build_lib)
        else:
            super().build_extension(extension)


setup(
    cmdclass={"build_ext": BuildOrReuse},
    ext_modules=[
        Extension(
            "gencorr_cli.kernels._native",
            sources=sorted(glob("gencorr_cli/kernels/c/*.c")),
            depends=sorted(glob("gencorr_cli/kernels/c/*.h")),
            define_macros=[("Py_LIMITED_API", "0x030B0000")],
            extra_compile_args=[
                *("-O3", "-std=gnu11", "-fvisibility=hidden"),
                *("-fno-math-errno", "-fno-trapping-math", "-fno-wrapv"),
            ],
            py_limited_api=True,
            optional=not os.environ.get("GENCORR_REQUIRE_NATIVE"),
        )
    ],
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
)
