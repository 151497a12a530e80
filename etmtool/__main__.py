"""`python -m etmtool`."""

from etmtool.cli import main

if __name__ == "__main__":
    main()
