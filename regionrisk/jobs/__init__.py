"""Job files, and one short runner a command."""
