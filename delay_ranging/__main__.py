"""`python -m delay_ranging` is the `delay-ranging` command."""

from delay_ranging.cli.main import main

raise SystemExit(main())
