"""Keeps a test's DDS traffic on loopback, and apart from that of every other test."""

import ctypes
import fcntl
import os
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

CLONE_NEWNET = 0x40000000
DOMAINS = range(30, 100)
LIBC = ctypes.CDLL(None, use_errno=True)


@contextmanager
def free_domain():
    """A ROS_DOMAIN_ID that no other test holds. Shared memory ignores network namespaces."""
    for domain in DOMAINS:
        path = Path(tempfile.gettempdir(), f"delay_ranging-domain-{domain}.lock")
        lock = os.open(path, os.O_RDONLY | os.O_CREAT, 0o444)
        try:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                continue
            yield domain
            return
        finally:
            os.close(lock)
    raise RuntimeError("other tests hold all DDS domains")


@contextmanager
def own_network():
    """Put this thread and all that it starts in a new network namespace, if allowed."""
    with Path("/proc/thread-self/ns/net").open() as original:
        if not shutil.which("ip") or LIBC.unshare(CLONE_NEWNET) != 0:
            yield False
            return
        try:
            subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
            yield True
        finally:
            if LIBC.setns(original.fileno(), CLONE_NEWNET) != 0:
                raise OSError(ctypes.get_errno(), "cannot return to the first network namespace")


def loopback_discovery(domain, isolated=False):
    """Environment variables for discovery on this machine alone; None means unset."""
    is_humble = os.environ.get("ROS_DISTRO") == "humble"
    if isolated and not is_humble:
        # A killed process leaves Fast DDS's shared memory in a state that stalls others, also in
        # later tests. LOCALHOST always uses it; here the subnet is loopback anyway.
        udp = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET", "FASTDDS_BUILTIN_TRANSPORTS": "UDPv4"}
        return {**loopback_discovery(domain), **udp}
    return {
        "ROS_DOMAIN_ID": str(domain),
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST",
        "ROS_LOCALHOST_ONLY": "1" if is_humble else None,
        "ROS_STATIC_PEERS": None,
        "ROS_DISCOVERY_SERVER": None,
    }
