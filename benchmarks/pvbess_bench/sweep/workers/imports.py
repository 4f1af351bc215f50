"""A quicker start and exit. More cores can't shorten those, so they limit what a sweep gains."""

import gc
import importlib
import sys


def import_for_good(module: str) -> None:
    """Import without the garbage collector, which would search the libraries again and again."""
    if module in sys.modules or not gc.isenabled():
        return
    gc.disable()
    try:
        importlib.import_module(module)
        gc.freeze()
    finally:
        gc.enable()
