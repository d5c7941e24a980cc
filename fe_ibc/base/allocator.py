"""What the C library does with freed memory. Libraries other than glibc are left alone."""

import contextlib
import ctypes

_TRIM_THRESHOLD, _MMAP_MAX = -1, -4


def keep_freed_memory() -> None:
    """It holds for the whole process, so only the command line asks for it.

    Otherwise every array above 32 MB gets new pages, which the kernel must first clear.
    """
    with contextlib.suppress(AttributeError):
        set_option = ctypes.CDLL(None).mallopt
        set_option(_MMAP_MAX, 0)
        set_option(_TRIM_THRESHOLD, -1)


def return_freed_memory() -> None:
    """The gaps that small arrays leave are of no use to large ones."""
    with contextlib.suppress(AttributeError):
        ctypes.CDLL(None).malloc_trim(0)
