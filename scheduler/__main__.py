"""The entry point for `python -m scheduler`."""

import sys

from scheduler.cli import main

sys.exit(main())
