"""Builds the optional C kernels. Everything else is in pyproject.toml."""

import os
from glob import glob

from setuptools import Extension, setup

setup(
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
