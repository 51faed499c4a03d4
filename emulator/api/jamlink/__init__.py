"""A network emulator for packet scheduling under adversarial jamming.

PYTEST_DONT_REWRITE tells pytest not to warn if this is imported before it starts.
"""

# The build installs this folder at the top level, so that programs can `import jamlink`.
try:
    from emulator.api import *  # noqa: F403
    from emulator.api import __all__ as __all__
except ModuleNotFoundError as error:
    if error.name != "emulator.api":
        raise
    raise ImportError(
        f"jamlink's own package `emulator` is hidden by {__import__('emulator')!r}. "
        "The two cannot be used in one program: rename that module, or take it off the path"
    ) from None
