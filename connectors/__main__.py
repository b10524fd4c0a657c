"""`python -m netcover.connectors` is the `netcover` command."""

from ._cli import main

if __name__ == "__main__":
    main()
