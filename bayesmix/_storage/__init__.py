"""The saved file. docs/methods/file-format.md specifies it."""
