"""Load less generation, and what it will cost."""

from dayahead.net.forecast import Part, net_payload

__all__ = ["Part", "net_payload"]
