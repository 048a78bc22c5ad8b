"""What a package offers: to users, and to the layers above it."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import lazy_loader

_END_OF_PUBLIC = "# For the layers above"


def lazy_exports(
    package: str, file: str
) -> tuple[Callable[[str], Any], Callable[[], list[str]], list[str]]:
    """A package's `__getattr__`, `__dir__` and `__all__`, from the imports in its stub.

    Each name loads on first use. Those under the comment "For the layers above" are not public.
    """
    load = lazy_loader.attach_stub(package, file)[0]
    stub = Path(file).with_suffix(".pyi").read_text("utf-8")
    public = sorted(re.findall(r" as (\w+)$", stub.partition(_END_OF_PUBLIC)[0], re.MULTILINE))
    return load, public.copy, public
