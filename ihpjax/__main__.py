"""`python -m ihpjax` is the `ihpjax` command."""

from ihpjax.presentation.cli import main

if __name__ == "__main__":
    main()
