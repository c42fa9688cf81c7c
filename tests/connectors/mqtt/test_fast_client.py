"""The faster client, against paho's own reading of the same bytes."""

import socket

from hypothesis import given, settings
from hypothesis import strategies as st
from paho.mqtt.client import Client, MQTTv5, MQTTv311
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from streamhmm.connectors.mqtt.fast_client import FastClient

#: A topic, a payload, a QoS, whether it is retained, and whether it has properties.
MESSAGES = st.tuples(
    st.text("a/é ", min_size=1, max_size=300),
    st.binary(max_size=200) | st.just(b"x" * 70_000),
    st.integers(0, 1),
    st.booleans(),
    st.booleans(),
)


@settings(deadline=None, max_examples=50)
@given(st.lists(MESSAGES, max_size=6), st.sampled_from([MQTTv5, MQTTv311]))
def test_it_reads_what_paho_writes(messages, protocol):
    """A PUBLISH packet is the same in both directions, so the two clients face each other."""
    ours = FastClient(CallbackAPIVersion.VERSION2, protocol=protocol, manual_ack=True)
    theirs, heard, expected = Client(CallbackAPIVersion.VERSION2, protocol=protocol), [], []
    ours.deliver_to(lambda *message: heard.append(message))
    ends = socket.socketpair()
    for client, end, other in [(ours, *ends), (theirs, *ends[::-1])]:
        client._create_socket = lambda end=end: end
        client.connect("127.0.0.1")
        other.recv(1000)
    for topic, payload, qos, retained, described in messages:
        properties = Properties(PacketTypes.PUBLISH)
        if described:
            properties.ContentType = "application/json"
        sent = theirs.publish(topic, payload, qos, retained, properties)
        expected.append((topic, payload, sent.mid * qos, False, retained))
    for _ in range(100):
        theirs.loop_write()
        ours.loop_read()
    assert heard == expected
