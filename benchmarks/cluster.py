"""One worker and then two, each in a network namespace of its own. It needs root and iproute2.

The scheduler and the client are in a third, whose bridge joins them. Each worker has one core.
"""

from __future__ import annotations

import argparse
import json
import os
import subprocess
import sys
import time
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.harness import print_table
from benchmarks.speed_data import coalescent_study
from benchmarks.timing import in_turns, measure, with_range

HUB, *NODES = (f"zeroest-{os.getpid()}-{name}" for name in ("hub", "node1", "node2"))
# Set aside for benchmarks by RFC 2544. Nothing outside the namespaces can reach it.
NETWORK = "198.18.0"


def ip(space, command):
    return subprocess.check_output(["ip", "-n", space, *command.split()], text=True)


def wire(cleanup):
    for space in (HUB, *NODES):
        subprocess.run(["ip", "netns", "add", space], check=True)
        cleanup.callback(subprocess.run, ["ip", "netns", "delete", space])
        ip(space, "link set lo up")
    for command in (
        "link add hub type bridge",
        f"addr add {NETWORK}.100/24 dev hub",
        "link set hub up",
    ):
        ip(HUB, command)
    for number, node in enumerate(NODES, 1):
        ip(HUB, f"link add port{number} master hub up type veth peer name wire netns {node}")
        ip(node, f"addr add {NETWORK}.{number}/24 dev wire")
        ip(node, "link set wire up")


def moved():
    """Bytes that the workers have received and sent."""
    links = [json.loads(ip(node, "-json -stats link show wire"))[0]["stats64"] for node in NODES]
    return np.array([sum(link[way]["bytes"] for link in links) for way in ("rx", "tx")])


def start(cleanup, space, program, host, *options, core=None):
    pinned = [] if core is None else ["taskset", "--cpu-list", str(core)]
    command = [*pinned, sys.executable, "-m", f"distributed.cli.{program}", "--no-dashboard"]
    command += ["--host", f"{NETWORK}.{host}", "--dashboard-address", "127.0.0.1:0", *options]
    process = subprocess.Popen(["ip", "netns", "exec", space, *command], stderr=subprocess.DEVNULL)
    cleanup.callback(process.wait)
    cleanup.callback(process.kill)


def run_on(workers, prefix):
    address = f"tcp://{NETWORK}.100:8786"
    with ExitStack() as cleanup:
        start(cleanup, HUB, "dask_scheduler", 100)
        for core, node in enumerate(NODES[:workers]):
            flags = address, "--no-nanny", "--nthreads", "1"
            start(cleanup, node, "dask_worker", core + 1, *flags, core=core)
        time.sleep(6)
        traffic = moved()
        files = "--bfile", prefix, "--ref-bfile", f"{prefix}.ref", "--covar", f"{prefix}.covar"
        command = sys.executable, "-m", "zeroest_cli", "estimate", *files, "--format", "tsv"
        flags = "--pheno", f"{prefix}.pheno", "--quiet", "--scheduler", address
        timing = measure(["ip", "netns", "exec", HUB, *command, *flags])
        megabytes = [f"{size / 2**20:,.0f}" for size in moved() - traffic]
        h2 = next(line for line in timing.output.splitlines() if "\tspectral" in line).split()[2]
        return timing._replace(output=[*megabytes, f"{float(h2):.5f}"])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--cache", type=Path, default=Path(".cache"))
    options = parser.parse_args()
    (folder := options.cache.resolve() / "speed").mkdir(parents=True, exist_ok=True)
    prefix = coalescent_study(folder, "array")
    with ExitStack() as cleanup:
        wire(cleanup)
        found = in_turns({k: partial(run_on, k, prefix) for k in (1, 2)}, options.rounds)
    table = []
    for workers, own in found.items():
        gains = [one.seconds / other.seconds for one, other in zip(found[1], own, strict=True)]
        seconds = np.median([timing.seconds for timing in own])
        table.append([workers, f"{seconds:.1f}", with_range(gains), *own[-1].output])
    header = ["workers", "seconds", "times as fast", "MB to the workers", "MB from them", "h2"]
    print_table(header, table)


if __name__ == "__main__":
    main()
