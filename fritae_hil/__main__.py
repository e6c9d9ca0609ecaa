"""Run the command line as ``python -m fritae_hil``."""

from fritae_hil.cli.main import main

if __name__ == "__main__":
    main()
