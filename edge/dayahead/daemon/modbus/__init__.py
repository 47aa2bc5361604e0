"""Modbus TCP, both ways. It needs the extra `modbus`. `docs/connect/modbus.md` describes it."""
