"""The tests start many Pythons, and without cached bytecode each would compile every library again."""

import os
import sys

sys.dont_write_bytecode = False
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
