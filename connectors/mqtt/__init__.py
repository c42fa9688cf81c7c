"""MQTT as a source and a target, on paho-mqtt."""
