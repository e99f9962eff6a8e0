"""`python -m implicitq_jax` is the `implicitq` command."""

from ._cli.main import main

raise SystemExit(main())
