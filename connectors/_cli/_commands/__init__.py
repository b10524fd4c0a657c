"""One module for each command. The three that ask questions share `_ask`."""
