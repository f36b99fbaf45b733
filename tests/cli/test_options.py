"""Groups of options, which a command receives as dataclasses."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import pytest
import typer

from beamseek.cli.options import with_groups_expanded


@dataclass(frozen=True)
class Source:
    file: Annotated[Path | None, typer.Option()] = None
    where: Annotated[list[str] | None, typer.Option()] = None
    skip: Annotated[int, typer.Option("--pass-over")] = 3


def test_a_group_s_fields_are_flags_in_its_place_and_arrive_as_one_object():
    received = []

    def read(*, first: int = 1, source: Source, last: Annotated[int, typer.Option()]):
        received.append((first, source, last))

    app = typer.Typer(add_completion=False)
    app.command()(with_groups_expanded(read))
    flags = [parameter.opts[0] for parameter in typer.main.get_command(app).params]
    assert flags == ["--first", "--file", "--where", "--pass-over", "--last"]

    app(["--last", "2", "--file", "a.csv", "--where", "x", "--where", "y"], standalone_mode=False)
    assert received == [(1, Source(Path("a.csv"), ["x", "y"], 3), 2)]


def test_two_options_cannot_share_a_name():
    def read(source: Source, skip: int = 0):
        pass

    with pytest.raises(ValueError, match="duplicate"):
        with_groups_expanded(read)
