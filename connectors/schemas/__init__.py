"""Avro, Protobuf and JSON Schema, through a schema registry. Each is turned into JSON."""
