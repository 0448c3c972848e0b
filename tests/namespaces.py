"""New network namespaces, so that no test makes an interface on the machine itself."""

import os
import subprocess

import pytest


def new_namespace():
    """Words that run a command in a namespace of its own. Skips the test where it can have no TUN there."""
    path = f"PATH={os.environ.get('PATH', os.defpath)}:/usr/sbin:/sbin"
    for user in ([], ["--user", "--map-root-user"]):
        words = ["env", path, "unshare", *user, "--net"]
        trial = subprocess.run([*words, "ip", "tuntap", "add", "trial", "mode", "tun"], capture_output=True)
        if not trial.returncode:
            return words
    pytest.skip(f"no TUN interface in a new network namespace: {trial.stderr.decode().strip()}")
