"""The model bundle: one file that carries a trained ensemble to the controller."""

from dayahead.bundle.archive import Bundle, read_bundle, write_bundle

__all__ = ["Bundle", "read_bundle", "write_bundle"]
