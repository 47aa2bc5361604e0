"""The record of what a release offers. `docs/contributing.md` says how one is written."""
