"""What a file has beside its content, and hands on to the file that replaces it."""

import os
import stat
from contextlib import suppress
from pathlib import Path

from denoise_cli.errors import Kind, Notice


def _attribute_names(path: Path) -> set[str]:
    with suppress(OSError, AttributeError):
        return set(os.listxattr(path))
    return set()


def inherit_identity(old: Path, new: Path) -> list[Notice]:
    """Give `new` the owner, extended attributes and mode of `old`, and say what could not be kept."""
    before, lost, names = old.stat(), [], _attribute_names(old)
    # A folder's default access list must not open up a file that had none.
    for name in _attribute_names(new) - names:
        with suppress(OSError):
            os.removexattr(new, name)
    for name in sorted(names):
        try:
            os.setxattr(new, name, os.getxattr(old, name))
        except OSError:
            lost.append(f"its attribute {name}")
    # One at a time: a user may often keep the group, but seldom the owner.
    for label, field, ids in (
        ("group", "st_gid", (-1, before.st_gid)),
        ("owner", "st_uid", (before.st_uid, -1)),
    ):
        if getattr(new.stat(), field) != getattr(before, field):
            try:
                os.chown(new, *ids)
            except OSError:
                lost.append(f"its {label}")
    new.chmod(stat.S_IMODE(before.st_mode))

    texts = [f"you lack the right to keep {' and '.join(lost)}"] if lost else []
    if before.st_nlink > 1:
        texts.append(f"{old.name} was a hard link; its other names still hold the old content")
    return [Notice(Kind.OUTPUT, text) for text in texts]
