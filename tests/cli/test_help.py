import re
import shlex
from enum import Enum
from pathlib import Path
from typing import Annotated

import pytest
import typer
from typer.testing import CliRunner

from overlayd.cli import help_groups
from overlayd.cli.app import COMMANDS
from overlayd.cli.help_page import Command
from tests.cli.command_tree import TREE

every_command = pytest.mark.parametrize("path", TREE)
TYPES = r"<\w[^ ]*>|list\[|\b(TEXT|INTEGER|FLOAT|RANGE|None|True|False)\b|[{}]|x[<>]=|\\\["


def sections(page):
    return dict(re.findall(r"^(\w.*):\n((?:  .*\n)+)", page, re.MULTILINE))


def terms(section):
    return re.findall(r"^  (\S+(?: \S+)*)", section, re.MULTILINE)


def flat(text):
    return " ".join(text.split())


@every_command
def test_a_page_fits_80_columns_and_shows_no_types(typed, path):
    page = typed(f"{path} --help").out
    assert page.startswith(flat(f"Usage: overlayd {path} [OPTIONS]"))
    assert max(map(len, page.splitlines())) <= 80
    assert not re.search(TYPES, page)
    assert typed(f"help {path}").out == typed(f"{path} -h").out == page


@every_command
def test_every_parameter_is_listed_and_explained(typed, path):
    page = typed(f"help {path}").out
    tables = [text for heading, text in sections(page).items() if heading != "Examples"]
    listed = re.split(r"[,\s]+", " ".join(terms("".join(tables))))
    for parameter in TREE[path].params:
        if not parameter.hidden:
            assert parameter.help and flat(parameter.help) in flat(page), parameter.name
            if parameter.param_type_name == "option":
                assert all(listed.count(flag) == 1 for flag in parameter.opts), parameter.name


@pytest.mark.parametrize("path", [path for path in TREE if path])
def test_a_summary_is_listed_whole(typed, path):
    group, _, name = path.rpartition(" ")
    summary = flat(TREE[path].help.split("\n\n")[0])
    assert f" {name} {summary}" in flat(typed(f"help {group}").out)


def test_every_command_has_a_group(typed):
    found = sections(typed("help").out)
    listed = [name for heading in help_groups.COMMAND_GROUPS for name in terms(found[heading])]
    assert sorted(listed) == sorted(COMMANDS), "add it to help_groups.COMMAND_GROUPS"
    assert "status" in terms(found["Commands for operators"])
    assert "sim" in terms(found["Commands for researchers"])


@every_command
def test_no_list_of_options_is_long(typed, path):
    for heading, section in sections(typed(f"help {path}").out).items():
        options = [term for term in terms(section) if re.match("-(?!h,)", term)]
        assert len(options) <= help_groups.MOST_UNGROUPED_OPTIONS, f"split {heading} in help_groups"


def test_options_stand_under_their_subjects(typed):
    for path in "lab run", "sim run":
        found = sections(typed(f"help {path}").out)
        assert "--policy NAME" in terms(found["Routing"])
        assert "--load LOAD" in terms(found["Traffic"])
        assert terms(found["Output"]) == ["--out DIR", "--json"]


@every_command
def test_every_command_has_examples_that_parse(typed, path):
    examples = sections(typed(f"help {path}").out)["Examples"].splitlines()
    for example in examples:
        line = re.split(" [<>|] ", example[example.index("overlayd ") :])[0]
        words, reached = shlex.split(line)[1:], ""
        while hasattr(TREE[reached], "commands"):
            reached = f"{reached} {words.pop(0)}".strip()
        assert reached.startswith(path)
        TREE[reached].make_context(reached, words)


def test_a_new_command_needs_to_declare_nothing():
    class Role(Enum):
        MAIN = "main"
        SPARE = "spare"

    app = typer.Typer(add_completion=False, rich_markup_mode=None)

    @app.command(cls=Command)
    def new(
        config: Annotated[Path, typer.Argument(help="It has [node] and [[peer]], [/not] [bold].")],
        names: Annotated[list[str] | None, typer.Argument()] = None,
        role: Role = Role.SPARE,
        day: Annotated[int, typer.Option(min=1, max=28)] = 1,
        drop_share: list[float] | None = None,
        into: Annotated[Path | None, typer.Option(file_okay=False)] = None,
        secret: Annotated[bool, typer.Option(hidden=True)] = False,
    ):
        """Read [routing] and :smile: *as written*."""

    assert flat(CliRunner().invoke(app, ["--help"]).output) == flat("""
        Usage: new [OPTIONS] CONFIG [NAMES]...
          Read [routing] and :smile: *as written*.
        Arguments:
          CONFIG      It has [node] and [[peer]], [/not] [bold].
          [NAMES]...
        Options:
          --role main|spare   [default: spare]
          --day N             [default: 1; 1 to 28]
          --drop-share SHARE  May repeat.
          --into DIR
          --help              Show this help.
    """)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("help stauts", "`overlayd` has no command 'stauts'; did you mean 'status'?"),
        ("help lab zzz", "`overlayd lab` has no command 'zzz'; choose run, up, suite, clean"),
        ("help [/bold]", "no command '[/bold]'"),
        ("x[/bold]", "'x[/bold]'"),
        ("sim run mesh --engine [red]x", "'[red]x'"),
        ("check", "Missing argument 'CONFIG'"),
    ],
)
def test_bad_usage_is_explained_in_the_users_own_words(typed, line, message):
    output = typed(line, status=2)
    assert message in output.err and not output.out


def test_help_ignores_a_commands_arguments(typed):
    assert typed("help lab run mesh").out == typed("help lab run").out
