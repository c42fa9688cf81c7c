"""A real, throwaway Apache Kafka broker on 127.0.0.1, for the demo, the tests and the benchmarks.

Maven fetches its jars once, into the ignored folder `.broker`.
"""

import base64
import hashlib
import shutil
import socket
import subprocess
import tempfile
import time
import uuid
from pathlib import Path
from typing import Self

from kafka import KafkaAdminClient
from kafka.errors import KafkaError

POM = Path(__file__).with_name("pom.xml")
JARS = Path(__file__).parents[2] / ".broker"
START_SECONDS = 180
JAVA = ["java", "-Xmx512m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1"]
#: Where Linux offers it, a test run that is killed leaves no broker behind.
DIE_WITH_PARENT = ["setpriv", "--pdeathsig", "KILL"] if shutil.which("setpriv") else []

SINGLE_NODE = {
    "process.roles": "broker,controller",
    "node.id": "1",
    "controller.listener.names": "CONTROLLER",
    "auto.create.topics.enable": "false",
    "group.initial.rebalance.delay.ms": "0",
    "log.cleaner.dedupe.buffer.size": str(8 << 20),
    "offsets.topic.num.partitions": "1",
    "offsets.topic.replication.factor": "1",
    "transaction.abort.timed.out.transaction.cleanup.interval.ms": "1000",
    "transaction.state.log.min.isr": "1",
    "transaction.state.log.num.partitions": "1",
    "transaction.state.log.replication.factor": "1",
}


class BrokerError(Exception):
    """The broker could not be fetched or started."""


def missing_tools() -> str | None:
    """Why no broker can run here, or None if one can."""
    absent = [tool for tool in ("java", "mvn") if shutil.which(tool) is None]
    if not absent:
        return None
    return f"a local Kafka broker needs Java 17 and Maven; not found: {', '.join(absent)}"


def free_ports(count: int) -> list[int]:
    """Distinct ports of 127.0.0.1 on which nothing listens."""
    held = [socket.create_server(("127.0.0.1", 0)) for _ in range(count)]
    ports = [server.getsockname()[1] for server in held]
    for server in held:
        server.close()
    return ports


class Broker:
    """One broker, running inside a `with` block.

    `protocols` are the security protocols to listen for beside PLAINTEXT, and `settings` further
    lines of `server.properties`.
    """

    def __init__(
        self, protocols: tuple[str, ...] = (), settings: dict[str, str] | None = None
    ) -> None:
        names = ("CONTROLLER", "PLAINTEXT", *protocols)
        self.ports = dict(zip(names, free_ports(len(names)), strict=True))
        self._settings = settings or {}
        self._process: subprocess.Popen[bytes] | None = None

    def __enter__(self) -> Self:
        if reason := missing_tools():
            raise BrokerError(reason)
        self._java = [*JAVA, "-cp", f"{_fetch_jars()}/*"]
        self._folder = Path(tempfile.mkdtemp(prefix="streamhmm-broker-"))
        try:
            tool = [*self._java, "kafka.tools.StorageTool"]
            cluster = base64.urlsafe_b64encode(uuid.uuid4().bytes).decode().rstrip("=")
            _run([*tool, "format", "--standalone", f"--cluster-id={cluster}", "-c", self._config()])
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *exception: object) -> None:
        if self._process is not None:
            self._process.kill()
            self._process.wait()
        shutil.rmtree(self._folder, ignore_errors=True)

    def address(self, protocol: str = "PLAINTEXT") -> str:
        return f"127.0.0.1:{self.ports[protocol]}"

    def url(self, topic: str, protocol: str = "PLAINTEXT") -> str:
        return f"kafka://{self.address(protocol)}/{topic}"

    def admin(self) -> KafkaAdminClient:
        return KafkaAdminClient(bootstrap_servers=self.address(), reconnect_backoff_max_ms=500)

    def create_topic(self, name: str, partitions: int = 1, **configs: str) -> None:
        """Create a topic. `configs` are its settings, with `_` for each dot."""
        dotted = {key.replace("_", "."): value for key, value in configs.items()}
        topic = {"num_partitions": partitions, "replication_factor": 1, "configs": dotted}
        with self.admin() as admin:
            admin.create_topics({name: topic}, wait_for_metadata=True)

    def log_folder(self, topic: str, partition: int) -> Path:
        return self._folder / "logs" / f"{topic}-{partition}"

    def start(self) -> None:
        """Start the broker, with the topics it had, and wait until it answers."""
        log = self._folder / "broker.log"
        with log.open("wb") as output:
            # In a session of its own, Ctrl-C reaches the broker only after its clients are done.
            self._process = subprocess.Popen(
                [*DIE_WITH_PARENT, *self._java, "kafka.Kafka", self._config()],
                stdout=output,
                stderr=output,
                start_new_session=True,
            )
        deadline = time.monotonic() + START_SECONDS
        while self._process.poll() is None and time.monotonic() < deadline:
            try:
                socket.create_connection(("127.0.0.1", self.ports["PLAINTEXT"]), 1).close()
                self.admin().close()
                return
            except (OSError, KafkaError):
                time.sleep(0.2)
        raise BrokerError(f"the broker did not start:\n{log.read_text()[-2000:]}")

    def stop(self) -> None:
        """Shut the broker down, and keep its topics for `start`."""
        if self._process is not None:
            self._process.terminate()
            self._process.wait(START_SECONDS)

    def _config(self) -> str:
        listeners = [f"{name}://{self.address(name)}" for name in self.ports]
        protocols = [f"{name}:{name}" for name in self.ports if name != "CONTROLLER"]
        settings = SINGLE_NODE | {
            "listeners": ",".join(listeners),
            "listener.security.protocol.map": ",".join(["CONTROLLER:PLAINTEXT", *protocols]),
            "controller.quorum.bootstrap.servers": self.address("CONTROLLER"),
            "log.dirs": str(self._folder / "logs"),
            **self._settings,
        }
        path = self._folder / "server.properties"
        path.write_text("".join(f"{name}={value}\n" for name, value in settings.items()))
        return str(path)


def _fetch_jars() -> Path:
    jars = JARS / hashlib.sha256(POM.read_bytes()).hexdigest()[:12]
    if not jars.is_dir():
        JARS.mkdir(exist_ok=True)
        # The rename keeps an interrupted download from passing for a whole one.
        with tempfile.TemporaryDirectory(dir=JARS) as scratch:
            goal = ["dependency:copy-dependencies", f"-DoutputDirectory={scratch}/jars"]
            _run(["mvn", "--batch-mode", "--quiet", "--file", str(POM), *goal])
            if not jars.is_dir():
                Path(scratch, "jars").rename(jars)
    return jars


def _run(command: list[str]) -> None:
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        raise BrokerError(f"{command[0]} failed:\n{(done.stdout + done.stderr)[-2000:]}")
