"""One file or folder a command. `cli` parses their arguments."""
