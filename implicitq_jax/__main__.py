"""`python -m implicitq_jax` is the `implicitq` command."""

from ._edges.cli.main import main

raise SystemExit(main())
