"""Every command that help lists, so that tests also cover those added later."""

import typer.main

from overlayd.cli.app import build_app


def _walk(path, command):
    yield path, command
    for name, inner in getattr(command, "commands", {}).items():
        if not inner.hidden:
            yield from _walk(f"{path} {name}".strip(), inner)


#: By the words after `overlayd`.
TREE = dict(_walk("", typer.main.get_command(build_app())))
