"""A network emulator for packet scheduling under adversarial jamming."""

# The build installs this folder at the top level, so that programs can `import jamlink`.
from emulator.api import *  # noqa: F403
from emulator.api import __all__ as __all__
