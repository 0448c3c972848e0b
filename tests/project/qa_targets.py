"""The kernels compiled for other CPUs than this one."""

import os
import platform
import subprocess
import sys
from pathlib import Path

import pytest

TESTS = Path(__file__).parents[1]
KERNELS = TESTS.parent / "python/cpscm/kernels"
CHOSEN = "random_shapes or code_path or non_finite or kind_of_size or llrs or another_encoder or blind_start"


@pytest.mark.skipif(platform.machine() != "x86_64", reason="AVX2 code runs on x86-64 only")
def test_kernels_pass_on_an_avx2_only_target():
    env = {**os.environ, "NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma,-avx512f"}
    files = [next(TESTS.rglob(f"qa_{name}.py")) for name in ("detector", "kernels", "packets", "receiver")]
    subprocess.run([sys.executable, "-m", "pytest", "-qx", "-k", CHOSEN, *files], env=env, check=True)


def test_kernels_name_no_instruction_set():
    source = "".join(path.read_text() for path in KERNELS.rglob("*.py"))
    assert "llvm.x86" not in source and "InlineAsm" not in source and "builder.asm" not in source
