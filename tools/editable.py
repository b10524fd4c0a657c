"""The build hook that lays the package out for an editable install.

The folders at the top install under `netcover`. An import hook could map them there, but editors and type
checkers do not run import hooks. They do follow links, so this makes `build/editable/netcover` out of links.
"""

import os
import shutil
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class EditableLinks(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        if version != "editable":
            return
        root = Path(self.root)
        package = root / "build" / "editable" / "netcover"
        shutil.rmtree(package, ignore_errors=True)
        package.mkdir(parents=True)
        for part in (*root.glob("api/*.*"), root / "core", root / "stream", root / "connectors"):
            (package / part.name).symlink_to(os.path.relpath(part, package), part.is_dir())
