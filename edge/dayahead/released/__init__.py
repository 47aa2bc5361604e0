"""The old names of earlier releases. Each still works, and gives a `DeprecationWarning`.

`tables` lists them, and an import hook adds them from outside, so no other code knows of them.
"""

import sys

from dayahead.released.hook import OldNamesFinder


def install() -> None:
    sys.meta_path.insert(0, OldNamesFinder())
