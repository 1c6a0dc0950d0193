"""`python -m wsgram`."""

import sys

from wsgram.cli.main import main

sys.exit(main())
