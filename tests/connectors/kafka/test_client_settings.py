"""Addresses, keys and `client.properties`, which need no broker."""

import re
import subprocess
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamhmm.connectors.core.errors import RunError, UsageError
from streamhmm.connectors.decode.messages.keys import key_bytes, key_name
from streamhmm.connectors.kafka.address import Address
from streamhmm.connectors.kafka.client_settings import ClientSettings


@pytest.fixture
def settings_of(tmp_path):
    def read(text):
        path = tmp_path / "client.properties"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return ClientSettings.read(str(path))

    return read


def test_an_address_takes_several_brokers_and_a_default_port():
    address = Address.parse("kafka://a:1,b.example,[::1]:3/my.topic")
    assert address == Address(("a:1", "b.example:9092", "[::1]:3"), "my.topic")


@pytest.mark.parametrize(
    "url",
    ["a:1", "a:1/", "/t", "a:0/t", "a:99999/t", "a:secret/t", "a:1/t/u", "me:secret@a:1/t", "a/.."],
)
def test_a_wrong_address_is_refused_without_repeating_it(url):
    with pytest.raises(UsageError) as refusal:
        Address.parse(f"kafka://{url}")
    assert "secret" not in str(refusal.value)


@given(st.none() | st.binary() | st.from_regex(rb"(hex:)+[0-9a-f]*", fullmatch=True))
def test_a_keys_name_gives_back_the_key(key):
    assert key_bytes(key_name(key)) == key


@pytest.mark.parametrize(
    ("written", "password"),
    [
        (r'password="a \\"b\\" ;c"', 'a "b" ;c'),
        ("password='username=x'", "username=x"),
        ("password = bare", "bare"),
        (r'password="gr\u00fcn"', "grün"),
    ],
)
def test_a_jaas_password_is_unquoted_and_kept_out_of_a_repr(settings_of, written, password):
    settings = settings_of(
        f'security.protocol: sasl_plaintext\nsasl.jaas.config M required username="u" {written};'
    )
    assert (settings.login.username, settings.login.password) == ("u", password)
    assert password not in repr([settings, settings.kafka_python(), settings.librdkafka()])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("security.protocol=secret", "security.protocol must be one of"),
        ("sasl.password=secret", "no security.protocol"),
        ("security.protocol=SASL_SSL\nsasl.mechanism=GSSAPI", "sasl.mechanism must be one of"),
        ("security.protocol=SASL_SSL\nsasl.password=secret", "needs a username"),
        ("security.protocol=SSL\nssl.ca.location=/absent.pem", "cannot read ssl.ca.location"),
        ("security.protocol=SSL\nssl.keystore.key=secret", "holds no PEM"),
        ("spring.kafka.security.protocol=SASL_SSL", r"spring\.kafka\.security\.protocol is not"),
        ("KAFKA_SECURITY_PROTOCOL=SASL_SSL", "KAFKA_SECURITY_PROTOCOL is not read"),
        ("consumer.sasl.password=secret\nproducer.sasl.password=other", "differ"),
        ("consumer.sasl.password=secret", "no security.protocol"),
        ("session.timeout.ms=secret", "whole number"),
        ("sasl.jaas.config=\\usecret", "escape"),
        (b"\xfe\xed\xfe\xed\x00\x00secret", "not a text file"),
    ],
)
def test_a_wrong_setting_is_named_and_not_quoted(settings_of, text, cause):
    with pytest.raises(UsageError, match=cause) as refusal:
        settings_of(text)
    assert "secret" not in str(refusal.value).partition("client.properties")[2]


@pytest.mark.parametrize(
    ("written", "password"),
    [(r"ab\cd",) * 2, (r"\no\unicode\t",) * 2, ("end\\",) * 2, (r"ab\\cd", r"ab\cd")],
)
@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_a_backslash_in_librdkafkas_settings_is_kept(settings_of, written, password, line_end):
    lines = [f"sasl.password={written}", r"sasl.username=PLANT\tom", "security.protocol=SASL_SSL"]
    login = settings_of(line_end.join(lines)).login
    assert (login.username, login.password) == (r"PLANT\tom", password)


@pytest.mark.parametrize("role", ["consumer.", "producer.", "admin.", "consumer.override."])
def test_settings_for_a_role_are_taken(settings_of, role):
    plain = "security.protocol=SASL_SSL\nsasl.username=u\nsasl.password=p\n"
    prefixed = "".join(role + line for line in plain.splitlines(keepends=True))
    assert settings_of(prefixed) == settings_of(plain)
    assert settings_of(plain + prefixed.replace("=p", "=other")) == settings_of(plain)


def test_an_absent_file_is_named():
    with pytest.raises(UsageError, match=r"cannot read --kafka-config absent\.properties"):
        ClientSettings.read("absent.properties")


def test_a_locked_key_with_no_password_fails_without_a_prompt(settings_of, certificates):
    with pytest.raises(UsageError, match=r"ssl\.key\.password"):
        settings_of(
            f"security.protocol=SSL\nssl.certificate.location={certificates}/client.crt\n"
            f"ssl.key.location={certificates}/locked.key"
        )


def test_javas_keystores_are_read_or_get_a_command(settings_of, certificates, tmp_path):
    store = tmp_path / "my trust.jks"
    add = ["keytool", "-importcert", "-noprompt", "-storepass", "changeit", "-storetype", "JKS"]
    subprocess.run([*add, "-file", certificates / "ca.crt", "-keystore", store], check=True)
    with pytest.raises(UsageError, match="Java keystore") as refusal:
        settings_of(f"security.protocol=SSL\nssl.truststore.location={store}")
    command = re.search("`(.*)`", str(refusal.value))[1]
    # These stand in for the passwords that a user would type.
    command += " -srcstorepass changeit -deststorepass changeit"
    subprocess.run(command, shell=True, cwd=tmp_path, check=True)
    text = f"security.protocol=SSL\nssl.truststore.location={tmp_path}/my trust.p12\n"
    settings = settings_of(text + "ssl.truststore.password=changeit")
    assert len(settings.tls.context().get_ca_certs()) == 1
    with pytest.raises(UsageError, match=r"check ssl\.truststore\.password"):
        settings_of(text + "ssl.truststore.password=wrong")


def test_a_keystore_without_its_extra_gives_the_command(settings_of, certificates, monkeypatch):
    monkeypatch.setitem(sys.modules, "cryptography", None)
    with pytest.raises(RunError, match=r"pip install 'streamhmm\[pkcs12\]'"):
        settings_of(f"security.protocol=SSL\nssl.keystore.location={certificates}/client.p12")


@pytest.mark.parametrize(
    ("topics", "matched"),
    [
        ("plant.*", "plant.a plant-b"),
        (r"plant\..*", "plant.a"),
        ("plant-*", "plant-b"),
        ("*", "plant.a plant-b yard"),
        ("yard,plant.[a]", "plant.a yard"),
        ("plant.a,plant.b", "plant.a"),
    ],
)
def test_which_topics_an_address_matches(topics, matched):
    address = Address.parse(f"kafka://a/{topics}", several=True)
    there = ["plant.a", "plant-b", "yard", "__consumer_offsets", "changelog__g--t--default"]
    assert list(filter(address.matches, there)) == matched.split()
    with pytest.raises(UsageError, match="several"):
        Address.parse(f"kafka://a/{topics}")
