"""``python -m qnm_plugins`` is the ``qnm`` command."""

from qnm_plugins.cli.main import main

if __name__ == "__main__":
    main(prog_name="qnm")
