"""Fails if the files of a crate import each other in a circle. A re-export counts as the file that defines the item."""

import re
import subprocess
import sys
from collections import defaultdict
from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

ItemPath = tuple[str, ...]

IMPORT = re.compile(r"^\s*use ([^;]+);|\b((?:crate|super)(?:::\w+)+)", re.MULTILINE)
RE_EXPORT = re.compile(r"^pub(?:\(\w+\))? use ([^;]+);", re.MULTILINE)


def leaves(tree: str) -> Iterator[ItemPath]:
    """The paths of a `use` tree, such as `a::{b, c::{d, e}}`."""
    prefixes: list[ItemPath] = [()]
    path: ItemPath = ()
    for token in re.findall(r"\w+|[{},]", re.sub(r" as \w+", "", tree) + ","):
        if token == "{":
            prefixes.append(prefixes[-1] + path)
        elif token not in ",}":
            path += (token,)
            continue
        elif path:
            yield prefixes[-1] + path
        if token == "}":
            prefixes.pop()
        path = ()


class Crate:
    def __init__(self, sources: dict[ItemPath, str]) -> None:
        self.sources = sources
        self.re_exports = {
            (*module, path[-1]): path
            for module, text in sources.items()
            for path in self.own_paths(module, RE_EXPORT.findall(text))
        }

    def own_paths(self, module: ItemPath, trees: list[str]) -> Iterator[ItemPath]:
        """From the crate's root. Those that lead into other crates are left out."""
        for path in (path for tree in trees for path in leaves(tree)):
            if path[0] == "crate":
                yield path[1:]
            elif path[0] == "super":
                levels = path.count("super")
                yield module[:-levels] + path[levels:]
            elif path[0] == "self" or (*module, path[0]) in self.sources:
                yield module + tuple(part for part in path if part != "self")

    def home(self, path: ItemPath) -> ItemPath:
        length = max(length for length in range(len(path) + 1) if path[:length] in self.sources)
        target = self.re_exports.get(path[: length + 1], path)
        return path[:length] if target == path else self.home(target)

    def circle(self) -> list[ItemPath]:
        imports = {}
        for module, text in self.sources.items():
            trees = [tree or inline for tree, inline in IMPORT.findall(RE_EXPORT.sub("", text))]
            imports[module] = {self.home(path) for path in self.own_paths(module, trees)} - {module}
        try:
            TopologicalSorter(imports).prepare()
        except CycleError as error:
            return list(reversed(error.args[1]))
        return []


def main() -> None:
    listing = ["git", "ls-files", "--cached", "--others", "--exclude-standard", "*src/*.rs"]
    crates: dict[str, dict[ItemPath, str]] = defaultdict(dict)
    for file in subprocess.check_output(listing, text=True).splitlines():
        folder, _, inner = file.partition("src/")
        module = tuple(part for part in Path(inner).with_suffix("").parts if part not in ("mod", "lib", "main"))
        if Path(file).exists() and "tests" not in module:
            code = Path(file).read_text().partition("#[cfg(test)]\nmod tests {")[0]
            crates[f"{folder}src"][module] = re.sub(r"//.*", "", code)
    circles = {folder: circle for folder, sources in crates.items() if (circle := Crate(sources).circle())}
    for folder, circle in circles.items():
        print(f"{folder}: {' imports '.join('::'.join(('crate', *module)) for module in circle)}", file=sys.stderr)
    sys.exit(bool(circles))


main()
