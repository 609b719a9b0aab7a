"""Real daemons, each started from a config file."""

import json
import os
import signal
import sys
import time
from pathlib import Path

from overlayd.daemon import keys
from overlayd.daemon.control_client import ControlClient
from overlayd.errors import OverlaydError


def wait_for(condition, what, timeout_s=20.0):
    """Poll until `condition` gives something true, and return that."""
    give_up_at = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < give_up_at, f"after {timeout_s} s, still waiting for {what}"
        time.sleep(0.03)
    return result


class Daemon:
    """Node NUMBER has the overlay addresses 10.77.0.NUMBER and fd77::NUMBER."""

    def __init__(self, host, number, directory, uplinks=(), environment=()):
        self.host = host
        self.name = host.name
        self.ipv4, self.ipv6 = f"10.77.0.{number}", f"fd77::{number}"
        self.config_path = directory / f"{host.name}.toml"
        self.key_path = directory / f"{host.name}.key"
        self.log_path = directory / f"{host.name}.log"
        self.socket_path = directory / f"{host.name}.sock"
        private_key = keys.generate_private_key()
        self.public_key = keys.encode_key(keys.public_key_of(private_key))
        self.key_path.touch(0o600)
        self.key_path.write_text(keys.encode_key(private_key))
        self.log_path.touch()
        self.config = {
            "node": {
                "name": host.name,
                "addresses": [f"{self.ipv4}/24", f"{self.ipv6}/64"],
                "private_key_file": self.key_path.name,
                "control_socket": self.socket_path.name,
            },
            "uplink": [{"name": device, "interface": device} for device in uplinks],
            "peer": [],
        }
        self.wrapper = []  # Words that go before the command.
        self.environment = dict(environment)
        self.process = None

    def add_peer(self, other, *endpoints, networks=()):
        self.config["peer"].append(
            {
                "name": other.name,
                "public_key": other.public_key,
                "networks": [f"{other.ipv4}/32", f"{other.ipv6}/128", *networks],
                "endpoints": list(endpoints),
            }
        )
        return self.config["peer"][-1]

    def write_config(self):
        lines = []
        for name, tables in self.config.items():
            for table in tables if isinstance(tables, list) else [tables]:
                lines.append(f"[[{name}]]" if isinstance(tables, list) else f"[{name}]")
                lines += [f"{key} = {json.dumps(value)}" for key, value in table.items()]
        self.config_path.write_text("\n".join(lines) + "\n")

    def spawn(self, log=None):
        self.write_config()
        environment = {**os.environ, **self.environment}
        environment.pop("PYTHONDONTWRITEBYTECODE", None)  # An installed package has bytecode.
        command = [*self.wrapper, sys.executable, "-m", "overlayd", "run", self.config_path]
        with self.log_path.open("a") as log_file:
            output = log or log_file
            self.process = self.host.spawn(command, stdout=output, stderr=output, env=environment)

    def wait_until_ready(self):
        def answers():
            assert self.process.poll() is None, f"{self.name} exited:\n{self.log}"
            try:
                return self.status().pid
            except OverlaydError:
                return None

        wait_for(answers, f"{self.name} to start")

    def start(self):
        self.spawn()
        self.wait_until_ready()

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        return self.process.wait(20)

    def kill(self):
        self.stop(signal.SIGKILL)

    def reload(self):
        self.write_config()
        done = self.log.count("reloaded")
        self.process.send_signal(signal.SIGHUP)
        wait_for(lambda: self.log.count("reloaded") > done, f"{self.name} to reload")

    @property
    def log(self):
        return self.log_path.read_text()

    def wait_for_log(self, text):
        wait_for(lambda: text in self.log, f"{text!r} in the log of {self.name}")

    def status(self):
        with ControlClient(self.socket_path, timeout_s=20) as client:
            return client.status()

    def peer(self, other):
        return next(peer for peer in self.status().node.peers if peer.name == other.name)

    def live_tunnels(self, other):
        return [tunnel for tunnel in self.peer(other).tunnels if tunnel.up]

    def wait_for_tunnels(self, other, count):
        wait_for(
            lambda: len(self.live_tunnels(other)) == count,
            f"{count} live tunnels from {self.name} to {other.name}",
        )

    def data_bytes(self, other, uplink):
        """What has been sent to `other` by one uplink, apart from control traffic."""
        tunnels = [tunnel for tunnel in self.peer(other).tunnels if tunnel.uplink == uplink]
        return sum(tunnel.sent_bytes - tunnel.control_bytes for tunnel in tunnels)

    def wait_for_data(self, other, uplink, size_bytes=100_000):
        """Wait until an uplink carries more data than a probe or two could account for."""
        before = self.data_bytes(other, uplink)
        wait_for(lambda: self.data_bytes(other, uplink) > before + size_bytes, f"data on {uplink}")

    def dropped(self, reason):
        return self.status().node.dropped_packets[reason]

    def memory_bytes(self):
        resident_pages = int(Path(f"/proc/{self.process.pid}/statm").read_text().split()[1])
        return resident_pages * os.sysconf("SC_PAGESIZE")

    def descriptors(self):
        return len(os.listdir(f"/proc/{self.process.pid}/fd"))

    def cpu_s(self):
        threads = Path(f"/proc/{self.process.pid}/task").glob("*/schedstat")
        return sum(int(thread.read_text().split()[0]) for thread in threads) / 1e9


def start(*daemons):
    for daemon in daemons:
        daemon.spawn()
    for daemon in daemons:
        daemon.wait_until_ready()
