"""Builds the kernels: with the system's compiler, or else with zig, or else not at all."""

from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

from wheels import compilers


class BuildKernels(build_ext):
    def build_extension(self, ext: Extension) -> None:
        if compilers.system_compiler_works():
            super().build_extension(ext)
        elif triple := compilers.native_triple():
            try:
                compilers.build_with_zig(triple, Path(self.get_ext_fullpath(ext.name)))
            except compilers.BuildFailed as failure:
                self.warn(f"the kernels were not compiled, so NumPy will do their work: {failure}")


def relative(paths: list[Path]) -> list[str]:
    return [path.relative_to(compilers.ROOT).as_posix() for path in paths]


if compilers.kernels_are_wanted():
    kernels = Extension(
        compilers.EXTENSION,
        sources=relative(compilers.SOURCES),
        depends=relative(sorted(compilers.SOURCE_FOLDER.glob("*.h"))),
        include_dirs=compilers.missing_headers(),
        extra_compile_args=compilers.SYSTEM_FLAGS,
        py_limited_api=True,
        optional=True,
    )
    setup(
        ext_modules=[kernels],
        cmdclass={"build_ext": BuildKernels},
        options={"bdist_wheel": {"py_limited_api": "cp311"}},
    )
else:
    setup()
