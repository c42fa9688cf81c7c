"""A login with just the rights that docs/kafka.md lists."""

import re
from contextlib import closing
from pathlib import Path

import pytest
from kafka.admin import (
    ACL,
    ACLOperation,
    ACLPermissionType,
    ACLResourcePatternType,
    ResourcePattern,
    ResourceType,
)

from tests.connectors.kafka.support import PASSWORD, Output, committed_offsets, numbers, send
from tests.connectors.quix.workers import Workers
from tests.connectors.running import append

PAGE = Path(__file__).parents[3] / "docs" / "kafka.md"
BOB = f"sasl.username=bob\nsasl.password={PASSWORD}\n"


def grant(broker, engine, **names):
    """Give bob one column of the page's table, with `names` for its capitals."""
    table = PAGE.read_text().partition("| resource | one process | a Quix worker |\n")[2]
    acls = []
    for row in table.partition("\n\n")[0].splitlines()[1:]:
        resource, *columns = row.strip("|").split("|")
        kind = resource.split(" `")[0].partition(" that begin")[0].strip().removesuffix("s")
        match = ACLResourcePatternType["PREFIXED" if "begin" in resource else "LITERAL"]
        for name in re.findall("`(.*?)`", resource):
            name = re.sub("[A-Z]+", lambda found: names[found[0]], name)
            pattern = ResourcePattern(ResourceType[kind.upper().replace(" ", "_")], name, match)
            for right in re.findall(r"\w+", columns[engine]):
                operation = ACLOperation[re.sub("(?<=.)([A-Z])", r"_\1", right).upper()]
                acls.append(ACL("User:bob", "*", operation, ACLPermissionType.ALLOW, pattern))
    with broker.admin() as admin:
        assert len(admin.create_acls(acls)["succeeded"]) == len(acls) > 0


def test_one_process(broker, new_topic, command, tmp_path):
    source, output = new_topic(), new_topic()
    send(broker, source, numbers(range(5)))
    config = append(tmp_path / "client.properties", f"security.protocol=SASL_PLAINTEXT\n{BOB}")
    arguments = (
        *("run", broker.url(source, "SASL_PLAINTEXT"), "--no-follow", "--kafka-config", config),
        *("--output", broker.url(output, "SASL_PLAINTEXT"), "--checkpoint", tmp_path / "state.db"),
    )
    assert "check the topic's ACLs" in command(*arguments).error(1)
    grant(broker, 0, SOURCE=source, OUTPUT=output, GROUP=f"streamhmm-{source}")
    outcome = command(*arguments)
    assert (outcome.status, "warning" in outcome.err) == (0, False)
    with Output(broker, output) as written:
        assert len(written.records()) == 5
    assert committed_offsets(broker, f"streamhmm-{source}") == {0: 5}


def test_a_quix_worker(broker, start, tmp_path):
    pytest.importorskip("quixstreams")
    with closing(Workers(broker, start, tmp_path, prepared=False)) as workers:
        grant(broker, 1, SOURCE=workers.topic, OUTPUT=workers.output, GROUP=workers.group)
        workers.send(numbers(range(200)) + numbers(range(200), key=None))
        worker = workers.join(protocol="SASL_PLAINTEXT", properties=BOB)
        worker.until(workers.has_written(400))
        assert "warning" not in worker.stop().stderr
