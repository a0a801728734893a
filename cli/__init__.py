"""The `earstream` command, a module per subcommand."""
