"""Logins and TLS, against the broker."""

import logging

import pytest
from kafka.admin import UserScramCredentialUpsertion

from streamhmm.connectors.core.errors import RunError
from streamhmm.connectors.kafka import connection
from tests.connectors.kafka.support import PASSWORD, numbers, read, send

JAAS = (
    "sasl.jaas.config=org.apache.kafka.common.security.plain.PlainLoginModule required \\\n"
    '    username="alice" \\\n'
    '    password="{password}";\n'
)
TRUST = "ssl.truststore.type=PEM\nssl.truststore.location={folder}/ca.crt\n"
PLAIN = "sasl.mechanism=PLAIN\n" + JAAS


@pytest.fixture
def connect(broker, certificates, topic, tmp_path):
    """Reads the topic's one message through a listener, with some client settings."""
    send(broker, topic, numbers([7]))

    def connect(protocol, text, password=PASSWORD, listener=None):
        inline = {
            name: (certificates / name.replace("_", ".")).read_text().replace("\n", " \\\n")
            for name in ("ca_crt", "client_crt", "locked_key")
        }
        path = tmp_path / "client.properties"
        text = text.format(folder=certificates, password=password, **inline)
        path.write_text(f"acks=all\nsecurity.protocol={protocol}\n{text}")
        return read(broker.url(topic, listener or protocol), kafka_config=str(path))

    return connect


@pytest.mark.parametrize(
    ("protocol", "text"),
    [
        ("SASL_PLAINTEXT", PLAIN),
        ("SASL_SSL", TRUST + PLAIN),
        (
            "SASL_SSL",
            "ssl.ca.location={folder}/ca.crt\nsasl.mechanisms=PLAIN\n"
            "sasl.username=alice\nsasl.password={password}",
        ),
        ("SSL", TRUST + "ssl.keystore.type=PEM\nssl.keystore.location={folder}/client.pem"),
        (
            "SSL",
            "ssl.ca.location={folder}/ca.crt\nssl.certificate.location={folder}/client.crt\n"
            "ssl.key.location={folder}/locked.key\nssl.key.password=key-secret",
        ),
        (
            "SSL",
            "ssl.truststore.certificates={ca_crt}\nssl.keystore.certificate.chain={client_crt}\n"
            "ssl.keystore.key={locked_key}\nssl.key.password=key-secret",
        ),
        (
            "SSL",
            TRUST + "ssl.keystore.location={folder}/client.p12\nssl.keystore.password=store-secret",
        ),
    ],
    ids=["plain", "over TLS", "librdkafka login", "keystore", "librdkafka TLS", "inline", "PKCS12"],
)
def test_a_secured_broker_is_read(connect, protocol, text):
    assert connect(protocol, text).values == [7]


@pytest.mark.parametrize("mechanism", ["SCRAM-SHA-256", "SCRAM-SHA-512"])
def test_a_scram_login(broker, connect, mechanism):
    with broker.admin() as admin:
        credential = UserScramCredentialUpsertion("alice", mechanism.replace("-", "_"), PASSWORD)
        assert admin.alter_user_scram_credentials([credential]) == {"alice": None}
    text = f"{TRUST}sasl.mechanism={mechanism}\n{JAAS.replace('plain.Plain', 'scram.Scram')}"
    assert connect("SASL_SSL", text).values == [7]


def test_no_log_or_position_holds_the_password(connect, caplog):
    with caplog.at_level(logging.DEBUG):
        reading = connect("SASL_PLAINTEXT", PLAIN)
    assert "sasl_plain_password" in caplog.text
    assert PASSWORD not in f"{caplog.text}{reading.position}{reading.source.identity}"


@pytest.mark.parametrize(
    ("protocol", "listener", "text", "cause"),
    [
        ("SSL", "SSL", "ssl.ca.location={folder}/stranger.crt", "is not trusted"),
        ("SSL", "SSL", TRUST, "client certificate"),
        ("SSL", "PLAINTEXT", TRUST, "TLS handshake"),
        ("PLAINTEXT", "SASL_PLAINTEXT", "", "TLS or a SASL login"),
        ("PLAINTEXT", "SSL", "", "TLS or a SASL login"),
    ],
    ids=["unknown authority", "no certificate", "no TLS there", "no login", "no TLS here"],
)
def test_a_refusal_names_its_likely_cause(connect, monkeypatch, protocol, listener, text, cause):
    monkeypatch.setattr(connection, "CONNECT_MS", 1500)
    with pytest.raises(RunError, match=cause):
        connect(protocol, text, listener=listener)
