from tests.connectors.running import command

__all__ = ["command"]
