"""A real broker, started once for all the tests that need it."""

import os
import shutil
import subprocess
from functools import partial

import pytest

from examples.broker import Broker, missing_tools
from tests.connectors.kafka.support import PASSWORD, Command, unique_topic

SECURITY = "org.apache.kafka.common.security"


@pytest.fixture(scope="session")
def tools():
    reason = missing_tools()
    if not shutil.which("openssl"):
        reason = "the test broker's certificates need openssl"
    if reason and os.environ.get("CI"):
        pytest.fail(reason)
    if reason:
        pytest.skip(reason)


@pytest.fixture(scope="session")
def certificates(tools, tmp_path_factory):
    """An authority, what it signed for the broker and a client, and an unrelated authority."""
    folder = tmp_path_factory.mktemp("certificates")
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2"
    signed = "-CA ca.crt -CAkey ca.key -addext basicConstraints=CA:FALSE"
    for command in (
        f"{request} -subj /CN=authority -keyout ca.key -out ca.crt",
        f"{request} -subj /CN=stranger -keyout stranger.key -out stranger.crt",
        f"{request} -subj /CN=client -keyout client.key -out client.crt {signed}",
        f"{request} -subj /CN=broker -keyout broker.key -out broker.crt {signed} "
        "-addext subjectAltName=IP:127.0.0.1",
        "pkcs8 -topk8 -in client.key -out locked.key -passout pass:key-secret",
        "pkcs12 -export -in client.crt -inkey client.key -out client.p12 "
        "-passout pass:store-secret",
    ):
        subprocess.run(["openssl", *command.split()], cwd=folder, check=True, capture_output=True)
    for name in ("broker", "client"):
        parts = [(folder / f"{name}.{part}").read_text() for part in ("key", "crt")]
        (folder / f"{name}.pem").write_text("".join(parts))
    return folder


@pytest.fixture(scope="session")
def broker(certificates):
    """Listens for all four security protocols. Its SSL port wants a client's certificate.

    Every login may do anything, except for bob.
    """
    settings = {
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": str(certificates / "broker.pem"),
        "ssl.truststore.type": "PEM",
        "ssl.truststore.location": str(certificates / "ca.crt"),
        "listener.name.ssl.ssl.client.auth": "required",
        "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-256,SCRAM-SHA-512,OAUTHBEARER",
        "group.min.session.timeout.ms": "1000",
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:ANONYMOUS;User:alice;User:CN=client",
    }
    for listener in ("listener.name.sasl_plaintext", "listener.name.sasl_ssl"):
        settings[f"{listener}.plain.sasl.jaas.config"] = (
            f"{SECURITY}.plain.PlainLoginModule required "
            f'user_alice="{PASSWORD}" user_bob="{PASSWORD}";'
        )
        # It takes unsigned tokens, checks their time and scope, and hangs up when one expires.
        settings[f"{listener}.oauthbearer.sasl.jaas.config"] = (
            f"{SECURITY}.oauthbearer.OAuthBearerLoginModule required "
            'unsecuredLoginStringClaim_sub="broker" unsecuredValidatorRequiredScope="kafka";'
        )
        settings[f"{listener}.oauthbearer.connections.max.reauth.ms"] = "3600000"
        for bits in (256, 512):
            settings[f"{listener}.scram-sha-{bits}.sasl.jaas.config"] = (
                f"{SECURITY}.scram.ScramLoginModule required;"
            )
    with Broker(("SSL", "SASL_PLAINTEXT", "SASL_SSL"), settings) as broker:
        yield broker


@pytest.fixture
def new_topic(broker):
    return partial(unique_topic, broker)


@pytest.fixture
def topic(new_topic):
    return new_topic()


@pytest.fixture
def start(tmp_path):
    """Starts `streamhmm run` with some arguments, and leaves no process behind."""
    commands = []

    def start(*arguments):
        commands.append(Command(tmp_path / f"command-{len(commands)}", arguments))
        return commands[-1]

    yield start
    for command in commands:
        command.kill()
