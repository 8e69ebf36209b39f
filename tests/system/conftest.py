import pytest

from tests.system.lab import SSHD, Lab, lacking


@pytest.fixture
def lab(shell):
    if reason := lacking(SSHD, "ssh", "tcpdump"):
        pytest.skip(reason)
    with Lab(shell) as lab:
        yield lab
