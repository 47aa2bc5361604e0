"""Hold each input against physics, its own past and its peers, and find those to sit out.

A check gives a strain, where 1 is more than a sound input shows on any day. A new one needs a line
in `Checks.own` or `among_peers`, and its words in `causes.py`.
"""
