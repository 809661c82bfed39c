"""Writes a tar archive of this machine's Python, a site folder and a program, as the root of an image.

Usage: root_filesystem.py SITE PROGRAM > root.tar
"""

import os
import re
import subprocess
import sys
import sysconfig
import tarfile
from collections.abc import Iterator
from pathlib import Path

UNUSED = {"site-packages", "dist-packages", "test", "idlelib", "tkinter", "ensurepip", "lib2to3"}


def files_under(folder: Path, skip: set[str]) -> Iterator[Path]:
    for parent, folders, names in os.walk(folder):
        folders[:] = [name for name in folders if name not in skip and not name.startswith("config-")]
        paths = (Path(parent, name) for name in names if ".opt-" not in name)
        yield from (path for path in paths if path.is_file())


def shared_libraries(binaries: list[Path]) -> set[Path]:
    # ldd fails on a static binary, and still lists what the others need.
    listing = subprocess.run(["ldd", *binaries], capture_output=True, text=True, check=False).stdout
    return {Path(os.path.normpath(path)) for path in re.findall(r"(/\S+) \(0x", listing)}


def main() -> None:
    site, program = map(Path, sys.argv[1:])
    interpreter = Path(sys.executable).resolve()
    standard = list(files_under(Path(sysconfig.get_path("stdlib")), UNUSED))
    packages = list(files_under(site, set()))
    libraries = shared_libraries([interpreter, *(path for path in standard + packages if path.suffix == ".so")])

    with tarfile.open(fileobj=sys.stdout.buffer, mode="w|", dereference=True) as archive:
        for path in [interpreter, *standard]:
            archive.add(path)
        for path in sorted(libraries):
            if not path.is_relative_to(site):
                archive.add(path)
        for path in packages:
            archive.add(path, Path("site") / path.relative_to(site))
        archive.add(program, program.name)
        link = tarfile.TarInfo("python")
        link.type, link.linkname = tarfile.SYMTYPE, str(interpreter)
        archive.addfile(link)


if __name__ == "__main__":
    main()
