"""Redis from the system's packages, alone, under Sentinel, or as a cluster."""

import contextlib
import shutil
import subprocess

import pytest
import redis

from tests.kit.deployment import end_process_group
from tests.kit.servers import accepts, free_port, wait_until


class Node:
    def __init__(self, folder, config="", options=(), **client):
        self.port = free_port()
        self.folder = folder / str(self.port)
        self.folder.mkdir(parents=True)
        listen = "port 0\ntls-port" if client.get("ssl") else "port"
        base = f'bind 127.0.0.1\n{listen} {self.port}\ndir {self.folder}\nsave ""\n'
        (self.folder / "redis.conf").write_text(base + config)
        self._options = options
        self.client = redis.Redis("127.0.0.1", self.port, decode_responses=True, **client)
        self.start()

    def start(self):
        with (self.folder / "log").open("a") as log:
            command = ["redis-server", self.folder / "redis.conf", *self._options]
            self.process = subprocess.Popen(command, stdout=log, start_new_session=True)
        wait_until(lambda: accepts(("127.0.0.1", self.port)))

    def kill(self):
        self.process.kill()
        self.process.wait()


class Stores(contextlib.ExitStack):
    """Each method starts one form of the store, and returns its redis_url."""

    def __init__(self, folder):
        super().__init__()
        self._folder = folder
        self.nodes = []

    def node(self, config="", options=(), **client):
        if not shutil.which("redis-server"):
            pytest.skip("redis-server must be installed.")
        node = Node(self._folder, config, options, **client)
        self.callback(lambda: end_process_group(node.process))
        self.nodes.append(node)
        return node

    def redis(self, config="", **client):
        return f"redis://127.0.0.1:{self.node(config, **client).port}"

    def sentinel(self, config="", watching="", **client):
        config = f"repl-diskless-sync-delay 0\n{config}"
        first = self.node(config, **client)
        second = self.node(f"{config}\nreplicaof 127.0.0.1 {first.port}", **client)
        wait_until(lambda: second.client.info("replication")["master_link_status"] == "up")
        self.watcher = self.node(
            f"sentinel monitor main 127.0.0.1 {first.port} 1\n"
            "sentinel down-after-milliseconds main 1000\n"
            f"sentinel failover-timeout main 3000\n{watching}",
            ["--sentinel"],
            **client,
        )
        return f"redis+sentinel://127.0.0.1:{self.watcher.port}/main"

    def cluster(self, config="", **client):
        config = f"{config}\ncluster-enabled yes\ncluster-announce-ip 127.0.0.1"
        buses = [free_port() for _ in range(3)]
        nodes = [self.node(f"{config}\ncluster-port {bus}", **client) for bus in buses]
        for node, slots in zip(nodes, [(0, 5460), (5461, 10922), (10923, 16383)], strict=True):
            node.client.execute_command("CLUSTER", "ADDSLOTSRANGE", *slots)
            for other, bus in zip(nodes, buses, strict=True):
                node.client.execute_command("CLUSTER", "MEET", "127.0.0.1", other.port, bus)

        def is_ready(node):
            return "cluster_state:ok" in node.client.execute_command("CLUSTER", "INFO")

        wait_until(lambda: all(map(is_ready, nodes)), 30)
        return f"redis+cluster://127.0.0.1:{nodes[0].port}"
