"""NVIDIA's own compiler needs no GPU."""

import re

import pytest


@pytest.mark.parametrize("architecture", ["sm_75", "sm_80", "sm_90"])
def test_nvrtc_compiles_every_kernel_without_a_warning(architecture):
    from cupy.cuda import nvrtc

    from solver_core.backends.cuda import kernels

    source = kernels.source()
    assert sorted(re.findall(r"__global__ void (\w+)", source)) == sorted(kernels.NAMES)
    program = nvrtc.createProgram(source, "kernels.cu", [], [])
    try:
        nvrtc.compileProgram(program, [*kernels.OPTIONS, f"--gpu-architecture={architecture}"])
    finally:
        assert nvrtc.getProgramLog(program).strip("\0") == ""
    machine_code = nvrtc.getCUBIN(program)
    nvrtc.destroyProgram(program)
    assert all(f".text.{name}\0".encode() in machine_code for name in kernels.NAMES)
