"""`dayahead demo`: a real array, a real broker and the real daemon, in about a minute."""
