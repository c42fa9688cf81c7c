"""Addresses, `--mqtt-config`, logins and TLS."""

import logging
import socket
import subprocess
import threading

import pytest

from examples.broker import free_ports
from examples.broker.mosquitto import Mosquitto
from streamhmm.connectors import RunError, UsageError
from streamhmm.connectors.mqtt.address import Address
from streamhmm.connectors.mqtt.client_settings import ClientSettings
from tests.connectors.mqtt.fixtures import subscribed
from tests.connectors.running import append, table

PASSWORD = r"tr0ub\4dor =#3"
LOGIN = f"user=alice\npassword={PASSWORD}\n"
TRUST = "authority={folder}/ca.crt\n"


@pytest.fixture(scope="module")
def secured(mqtt_tools, certificates, tmp_path_factory):
    folder = tmp_path_factory.mktemp("mosquitto")
    subprocess.run(
        ["mosquitto_passwd", "-c", "-b", folder / "users", "alice", PASSWORD], check=True
    )
    (folder / "acl").write_text("user alice\ntopic read #\n")
    tls = f"certfile {certificates}/broker.crt\nkeyfile {certificates}/broker.key\n"
    with Mosquitto(
        login=f"password_file {folder}/users\nacl_file {folder}/acl",
        tls=f"{tls}password_file {folder}/users",
        mutual=f"{tls}cafile {certificates}/ca.crt\nrequire_certificate true\nallow_anonymous true",
    ) as broker:
        broker.publish([("t", b"7")], retain=True)
        yield broker


@pytest.fixture
def connect(secured, certificates, tmp_path):
    def connect(scheme, listener, text):
        config = append(tmp_path / "mqtt.conf", [text.format(folder=certificates)])
        with subscribed(secured.url("t", listener, scheme), mqtt_config=str(config)) as reading:
            reading.until(lambda: reading.rows)
        return reading

    return connect


@pytest.mark.parametrize(
    ("scheme", "listener", "text"),
    [
        ("mqtt", "login", LOGIN),
        ("mqtts", "tls", f"# a comment\nUsername = alice\npassword = {PASSWORD}\n" + TRUST),
        ("mqtts", "tls", LOGIN + TRUST + "version=3.1.1"),
        ("mqtts", "mutual", TRUST + "certificate={folder}/client.crt\nkey={folder}/client.key"),
        ("mqtts", "mutual", TRUST + "certificate={folder}/client.p12\nkey_password=store-secret"),
    ],
    ids=["login", "TLS", "3.1.1", "certificate", "PKCS12"],
)
def test_a_secured_broker_is_read(connect, caplog, scheme, listener, text):
    with caplog.at_level(logging.DEBUG):
        reading = connect(scheme, listener, text)
    assert reading.values == [7]
    assert "tr0ub" not in f"{caplog.text}{reading.position}{reading.notices}"


@pytest.mark.parametrize(
    ("scheme", "listener", "text", "cause"),
    [
        ("mqtt", "login", "", "wants a login"),
        ("mqtt", "login", "user=alice\npassword=tr0ub", "refused the login of 'alice'"),
        ("mqtt", "login", "user=alice\npassword=tr0ub\nversion=3.1.1", "refused the login"),
        ("mqtts", "tls", LOGIN + "authority={folder}/stranger.crt", "certificate .* not trusted"),
        ("mqtts", "mutual", TRUST, "client certificate"),
        ("mqtts", "open", TRUST, "for mqtt://"),
        ("mqtt", "tls", LOGIN, "wants mqtts://"),
        ("mqtt", "tls", TRUST, "must begin with mqtts://"),
        ("mqtt", "login", "tr0ub", "line 1 is not name=value"),
        ("mqtts", "mutual", "certificate={folder}/client.p12\nkey_password=tr0ub", "key_password"),
    ],
)
def test_a_refusal_names_its_cause(connect, scheme, listener, text, cause):
    with pytest.raises(RunError, match=cause) as refusal:
        connect(scheme, listener, text)
    assert "tr0ub" not in str(refusal.value).rpartition("mqtt.conf")[2]


def test_a_target_that_the_login_may_not_write_to_ends_the_run(secured, command, tmp_path):
    source, config = append(tmp_path / "in.csv", table(9)), append(tmp_path / "mqtt.conf", [LOGIN])
    target = ["--output", secured.url("out", "login"), "--mqtt-config", config]
    assert "Not authorized" in command("run", source, *target).error(1)


def test_a_port_with_no_broker_is_named(command):
    (port,) = free_ports(1)
    assert "cannot be reached" in command("run", f"mqtt://127.0.0.1:{port}/t").error(1)


def test_a_broker_that_knows_only_3_1_1_is_asked_again_in_that():
    """mosquitto cannot be told to refuse version 5, so this answers as the standard says."""
    versions = []

    def serve():
        for answer in (b"\x20\x02\x00\x01", b"\x20\x02\x00\x00"):
            with server.accept()[0] as client:
                versions.append(client.recv(1000).partition(b"MQTT")[2][0])
                client.sendall(answer)
                if subscribe := client.recv(1000):
                    client.sendall(b"\x90\x03%b\x01\x30\x04\x00\x01t7" % subscribe[2:4])
                    client.recv(1000)

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=serve, daemon=True).start()
        with subscribed(f"mqtt://127.0.0.1:{server.getsockname()[1]}/t") as reading:
            reading.until(lambda: reading.rows)
    assert (versions, reading.values) == ([5, 4], [7])


def test_an_address_has_default_ports_and_keeps_its_hash():
    assert Address.parse("mqtt://a/b/#") == Address("a", 1883, False, "b/#")
    assert Address.parse("mqtts://[::1]//b") == Address("::1", 8883, True, "/b")
    assert ClientSettings.read(None, Address.parse("mqtt://a/b")).versions == ("5", "3.1.1")


@pytest.mark.parametrize(
    "url",
    [
        "a",
        "a/",
        "/t",
        "a:0/t",
        "me:secret@a/t",
        "me:secret/x@a/t",
        "a/b#",
        "a/#/b",
        "a/+,b",
        "a/b,",
    ],
)
def test_a_wrong_address_is_refused_without_repeating_it(url):
    with pytest.raises(UsageError) as refusal:
        Address.parse(f"mqtt://{url}").filters()
    assert "secret" not in str(refusal.value)
