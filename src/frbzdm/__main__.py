"""``python -m frbzdm`` is the ``frbzdm`` command."""

import sys

from frbzdm.cli import main

if __name__ == "__main__":
    sys.exit(main())
