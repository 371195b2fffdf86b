"""`python -m tieline`."""

from tieline.cli import main

raise SystemExit(main())
