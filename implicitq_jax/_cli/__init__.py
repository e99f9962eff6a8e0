"""The `implicitq` command, one module per subcommand."""
