"""The kernels compiled for other CPUs than this one."""

import os
import platform
import subprocess
import sys
from pathlib import Path

import pytest

TESTS = Path(__file__).parents[1]
KERNELS = TESTS.parent / "python/cpscm/kernels"
# Only stages: the slot kernel is made of them, and would take minutes more to compile.
CHOSEN = [
    "phy/qa_kernels.py",
    "coding/qa_packets.py::test_packets_from_another_encoder_decode_for_their_own_ue_only",
    "coding/qa_ldpc.py::test_short_blocks_decode_together_as_they_do_alone",
]


@pytest.mark.skipif(platform.machine() != "x86_64", reason="AVX2 code runs on x86-64 only")
def test_kernels_pass_on_an_avx2_only_target():
    env = {**os.environ, "NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma,-avx512f"}
    tests = [TESTS / name for name in CHOSEN]
    subprocess.run([sys.executable, "-m", "pytest", "-qx", *tests], env=env, check=True)


def test_kernels_name_no_instruction_set():
    source = "".join(path.read_text() for path in KERNELS.rglob("*.py"))
    assert "llvm.x86" not in source and "InlineAsm" not in source and "builder.asm" not in source
