"""`python -m netcover` is the `netcover` command."""

from netcover.connectors._cli import main

if __name__ == "__main__":
    main()
