"""The two identity providers, each as it would be run, and what their processes use."""

import contextlib
import shutil
from pathlib import Path

import psutil

from idp.home import Home
from idp.users import passwords
from tests.interop.lab import simplesamlphp_idp
from tests.interop.lab.site import Site
from tests.kit.browser import PASSWORD
from tests.kit.deployment import Served

# Debian's package has no Predis, so this stands in for its Redis store, on the C extension.
_STORE = """
class PhpRedisStore extends SimpleSAML\\Store {
    private $redis;
    public function __construct() { $this->redis = new Redis(); $this->redis->pconnect('SOCKET'); }
    public function get($type, $key) {
        $value = $this->redis->get("$type.$key");
        return $value === false ? null : unserialize($value);
    }
    public function set($type, $key, $value, $expire = null) {
        $lifetime = $expire ? max(1, $expire - time()) : null;
        $this->redis->set("$type.$key", serialize($value), $lifetime);
    }
    public function delete($type, $key) { $this->redis->del("$type.$key"); }
}
"""
# Only the user who is signing in is listed, so that their number costs nothing.
_USERS = f"""<?php
$config = ['users' => ['exampleauth:UserPass']];
if ($name = $_POST['username'] ?? '') $config['users']["$name:{PASSWORD}"] =
    ['uid' => [$name], 'mail' => ["$name@example.org"]];
"""


class Contender:
    name: str
    url: str
    metadata: bytes
    roots: list[int]

    def processes(self):
        roots = [psutil.Process(pid) for pid in self.roots]
        return [each for root in roots for each in (root, *root.children(recursive=True))]

    def cpu_seconds(self):
        """Of every process, the store's included, and of those that have exited."""
        total = 0
        for process in self.processes():
            with contextlib.suppress(psutil.NoSuchProcess):
                total += sum(process.cpu_times()[:4])
        return total

    def megabytes(self):
        return sum(process.memory_full_info().pss for process in self.processes()) / 2**20


class Lastcall(Contender):
    name = "Lastcall"

    def __init__(self, stack, folder, users):
        keys = Home(folder / "keys")
        keys.initialise("http://127.0.0.1")
        self.idp = idp = Served(folder / "lastcall", keys.keys)
        stack.callback(idp.close)
        idp.start()
        hashed = passwords.hash_password(PASSWORD)
        rows = "".join(f'user{n},"{hashed}",user{n}@example.org\n' for n in range(users))
        (folder / "users.csv").write_text(f"username,password,mail\n{rows}")
        idp.run("user", "import", folder / "users.csv")
        self.url, self.metadata, self.roots = idp.url, idp.metadata(), [idp.process.pid]
        self.login_url = f"{self.url}/idp/login"

    def trust(self, documents):
        folder = self.idp.home.path / "apps"
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir()
        for number, xml in enumerate(documents):
            (folder / f"{number}.xml").write_text(xml)
        self.idp.run("metadata", "load", folder)


class SimpleSamlPhp(Contender):
    name = "SimpleSAMLphp"

    def __init__(self, stack, lab, sp_metadata):
        site = Site(lab.root, "baseline", "127.0.0.1", tls=False)
        site.stop()
        stack.callback(site.stop)
        socket = str(Path(site.var, "redis.sock"))
        options = ["--port", "0", "--unixsocket", socket, "--unixsocketperm", "666", "--save", ""]
        site.spawn(["redis-server", *options], socket)
        settings = {"store.type": "PhpRedisStore", "production": True}
        settings |= {"session.cookie.secure": False, "session.cookie.samesite": None}
        directives = simplesamlphp_idp.prepare(
            site, "transient", settings, _STORE.replace("SOCKET", socket)
        )
        site.write("config/authsources.php", _USERS)
        simplesamlphp_idp.trust(site, *sp_metadata)
        site.apache(directives, is_tuned=True)
        site.save_metadata("/simplesaml/saml2/idp/metadata.php")
        self.url, self.metadata = site.url, site.metadata.read_bytes()
        self.roots = [process.pid for process in site.processes]
        self.login_url = f"{self.url}/simplesaml/module.php/core/authenticate.php?as=users"
