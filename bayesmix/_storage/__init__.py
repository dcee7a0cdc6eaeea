"""The saved file. docs/file-format.md specifies it."""
