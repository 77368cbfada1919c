"""The start of the `trynext` process. It imports next to nothing until Ctrl-C is safe."""

import gc
import os
import signal
import sys

_INTERRUPTED = 130
# Imports and compiling make millions of objects that stay. At Python's 700, looking them over slows both.
_OBJECTS_PER_COLLECTION = 100_000


def main() -> None:
    pressed = []

    def interrupt(*_: object) -> None:
        pressed.append(True)
        raise KeyboardInterrupt

    def unraisable(found: "sys.UnraisableHookArgs") -> None:
        # Python would print the interrupt and carry on, if it came within a callback or a finaliser.
        if found.exc_type is KeyboardInterrupt:
            os._exit(_INTERRUPTED)
        sys.__unraisablehook__(found)

    try:
        if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            signal.signal(signal.SIGINT, interrupt)
        sys.unraisablehook = unraisable
        gc.set_threshold(_OBJECTS_PER_COLLECTION)
        from trynext.cli.app import main as run

        run()
    except BaseException as error:
        # A library that is interrupted while it loads may raise anything in its place.
        if not (pressed or isinstance(error, KeyboardInterrupt)):
            raise
        sys.exit(_INTERRUPTED)
    finally:
        signal.signal(signal.SIGINT, signal.SIG_IGN if pressed else signal.SIG_DFL)


if __name__ == "__main__":
    main()
