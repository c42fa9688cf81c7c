"""OAUTHBEARER, against a broker that hangs up when a token expires."""

import logging
import time

import pytest

from streamhmm.connectors import RunError
from streamhmm.connectors.kafka import connection
from streamhmm.connectors.kafka.client_settings import ClientSettings
from tests.connectors.kafka.support import Output, following, numbers, read, send, wait_until
from tests.connectors.web import SECRET, TokenEndpoint

MODULE = "sasl.jaas.config=org.apache.kafka.common.security.oauthbearer.OAuthBearerLoginModule"
SPELLINGS = {
    "Java": f'{MODULE} required clientId="alice" clientSecret="{SECRET}" scope="kafka" '
    'extension_pool="7";',
    "Java 4.1": f'{MODULE} required extension_pool="7";\nsasl.oauthbearer.scope=kafka\n'
    "sasl.oauthbearer.client.credentials.client.id=alice\n"
    f"sasl.oauthbearer.client.credentials.client.secret={SECRET}",
    "librdkafka": "sasl.oauthbearer.method=oidc\nsasl.oauthbearer.client.id=alice\n"
    f"sasl.oauthbearer.client.secret={SECRET}\nsasl.oauthbearer.scope=kafka\n"
    "sasl.oauthbearer.extensions=pool=7",
}


@pytest.fixture
def config(tmp_path):
    def write(url, text=SPELLINGS["Java"]):
        path = tmp_path / "client.properties"
        path.write_text(
            "security.protocol=SASL_PLAINTEXT\nsasl.mechanism=OAUTHBEARER\n"
            f"sasl.oauthbearer.token.endpoint.url={url}/token\n{text}"
        )
        return str(path)

    return write


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_each_spelling_means_the_same(config, spelling):
    login = ClientSettings.read(config("https://127.0.0.1:1", SPELLINGS[spelling])).login
    assert (login.username, login.password, login.tokens.scope) == ("alice", SECRET, "kafka")
    assert login.extensions == {"pool": "7"}


def test_all_the_clients_of_a_run_share_a_token_that_no_log_shows(broker, topic, config, caplog):
    send(broker, topic, numbers([7]))
    with TokenEndpoint() as endpoint, caplog.at_level(logging.DEBUG):
        reading = read(broker.url(topic, "SASL_PLAINTEXT"), kafka_config=config(endpoint.url))
    assert (reading.values, len(endpoint.requests)) == ([7], 1)
    assert SECRET not in caplog.text
    assert "eyJhbGci" not in caplog.text


def test_both_engines_outlive_their_first_tokens(broker, new_topic, config, start, certificates):
    topic, output = new_topic(), new_topic()
    source, target = (broker.url(name, "SASL_PLAINTEXT") for name in (topic, output))
    send(broker, topic, numbers([1]))
    with TokenEndpoint(certificates / "broker.pem", seconds=8) as endpoint:
        trust = f"\nhttps.ca.location={certificates}/ca.crt"
        path = config(endpoint.url, SPELLINGS["librdkafka"] + trust)
        worker = start(source, "--engine", "quix", "--output", target, "--kafka-config", path)
        with following(source, kafka_config=path) as reading, Output(broker, output) as written:
            worker.until(lambda: written.count() == 1, pause=0)
            reading.until(lambda: reading.rows == 1)
            expired = max(endpoint.expiries) + 1
            reading.until(lambda: time.time() > expired)
            send(broker, topic, numbers([2]))
            reading.until(lambda: reading.values == [1, 2])
            worker.until(lambda: written.count() == 2, pause=0)
            endpoint.status = 503
            reading.until(lambda: any("was not renewed" in one for one in reading.warnings))
            endpoint.status, tokens = None, len(endpoint.expiries)
            wait_until(lambda: len(endpoint.expiries) > tokens)
    assert SECRET not in worker.stderr


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [(SECRET, f"{SECRET}x", "invalid_client"), ('"kafka"', '"other"', "refused the OAuth token")],
)
def test_a_refusal_names_its_cause(broker, topic, config, monkeypatch, old, new, cause):
    monkeypatch.setattr(connection, "CONNECT_MS", 2500)
    with TokenEndpoint() as endpoint:
        path = config(endpoint.url, SPELLINGS["Java"].replace(old, new))
        with pytest.raises(RunError, match=cause) as refusal:
            read(broker.url(topic, "SASL_PLAINTEXT"), kafka_config=path)
    assert SECRET not in str(refusal.value)
