"""`python -m dcca` is the `dcca` command."""

from dcca.cli._main import main

if __name__ == "__main__":
    main(prog_name="dcca")
