"""Two hosts, as network namespaces joined by a cable; the far one has a clock of its own."""

import os
import subprocess
from pathlib import Path

import numpy as np
import pylsl
import pytest

from tests.processes import cli
from tests.support import load_xdf, need, wait_until

pytestmark = pytest.mark.posix("network and time namespaces")
FAR_IP, NEAR_IP = "10.77.0.1", "10.77.0.2"
BOARD = """
[services.simulate]
burst_ms = 16
[services.acquire]
port = "simulate"
[services.dejitter]
input = "acquire"
"""


def ip(*args):
    return subprocess.run(["ip", *args], check=False, capture_output=True).returncode == 0


@pytest.fixture
def hosts():
    far, near = (f"earstream-{os.getpid()}-{name}" for name in ("far", "near"))
    need(
        Path("/proc/self/ns/time").exists() and ip("netns", "add", far),
        "network and time namespaces",
    )
    try:
        assert ip("netns", "add", near)
        assert ip("-n", far, "link", "add", "wire", "type", "veth", "peer", "wire", "netns", near)
        for host, address in ((far, FAR_IP), (near, NEAR_IP)):
            assert ip("-n", host, "address", "add", f"{address}/24", "dev", "wire")
            assert ip("-n", host, "link", "set", "wire", "up") and ip(
                "-n", host, "link", "set", "lo", "up"
            )
        shifted = ["unshare", "--time", "--fork", "--monotonic", "5000"]
        yield ["ip", "netns", "exec", far, *shifted], ["ip", "netns", "exec", near]
    finally:
        ip("netns", "delete", far)
        ip("netns", "delete", near)


def assert_read_on_our_clock(launch, near, source, header=""):
    Path("near.toml").write_text(f'{header}[services.filter]\ninput = "{source}"\nlsl = "copy"')
    before_s = pylsl.local_clock()
    run = launch("run", "near.toml", "--fused", "--record", "near.xdf", prefix=near)
    wait_until(lambda: Path("near.xdf").exists() and Path("near.xdf").stat().st_size > 40_000)
    run.interrupt()
    time_s = load_xdf("near.xdf")["copy"]["time_stamps"]
    assert before_s < time_s[-1] < pylsl.local_clock()
    np.testing.assert_allclose(np.diff(time_s), 0.004, atol=0.0035)


def test_over_zeromq_only_an_allowed_key_gets_data_and_stamps_move_onto_our_clock(launch, hosts):
    far, near = hosts
    for name in ("far", "near", "stranger"):
        assert cli("keys", name).status == 0
    assert cli("keys", "far", "--allow", f"{NEAR_IP}=near/identity.key").status == 0
    for name in ("near", "stranger"):
        assert cli("keys", name, "--allow", f"{FAR_IP}=far/identity.key").status == 0
    Path("far.toml").write_text(f'network.keys = "far"\n{BOARD}address = "{FAR_IP}:7700"')
    launch("run", "far.toml", "--fused", prefix=far).says("running")
    source = f"tcp://{FAR_IP}:7700"
    Path("stranger.toml").write_text(
        f'network.keys = "stranger"\n[services.filter]\ninput = "{source}"'
    )
    stranger = launch("run", "stranger.toml", "--fused", "--record", "stranger.xdf", prefix=near)
    stranger.says("running")

    assert_read_on_our_clock(launch, near, source, 'network.keys = "near"\n')
    stranger.says(f"no answer from {FAR_IP}:7700").interrupt(1)
    assert "filter" not in load_xdf("stranger.xdf")


def test_over_lsl_stamps_move_onto_our_clock(launch, hosts, monkeypatch):
    far, near = hosts
    Path("peers.cfg").write_text(
        "[ports]\nIPv6 = disable\n[multicast]\nResolveScope = machine\n"
        f"[lab]\nKnownPeers = {{{FAR_IP}}}\n[log]\nlevel = -3\n"
    )
    monkeypatch.setenv("LSLAPICFG", str(Path("peers.cfg").absolute()))
    Path("far.toml").write_text(f'{BOARD}lsl = "far-eeg"')
    launch("run", "far.toml", "--fused", prefix=far).says("running")
    assert_read_on_our_clock(launch, near, "lsl:far-eeg")
