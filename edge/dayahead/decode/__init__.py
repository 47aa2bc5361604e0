"""Turn MQTT payloads into readings and weather runs, or say why not."""
