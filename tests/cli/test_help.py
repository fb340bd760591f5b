"""The sections of a long --help."""

import re

import click
import pytest

from gnssrx.cli._main import _group


def sections(text):
    """The first flag of each option, by the title above it."""
    found = re.findall(r"^(\w.*):\n((?:  .*\n)+)", text, re.M)
    return {title: re.findall(r"^  (?:-h, )?(--[\w-]+)", body, re.M) for title, body in found}


@pytest.mark.parametrize("name", ["run", "solve", "attitude", "snapshot", "crb"])
def test_each_option_is_listed_once_and_a_few_come_first(cli, name):
    listed = sections(cli(name, "--help").stdout)
    command = _group.get_command(click.Context(_group), name)
    options = [each for each in command.params if isinstance(each, click.Option) and not each.hidden]
    flags = [flag for section in listed.values() for flag in section]
    assert sorted(flags) == sorted(["--help", *(each.opts[0] for each in options)])
    assert next(iter(listed)) == "Main options" and len(listed["Main options"]) <= 8
    assert {each.opts[0] for each in options if each.required} <= set(listed["Main options"])


def test_options_stand_with_their_kind(cli):
    listed = sections(cli("run", "--help").stdout)
    assert {"--imu", "--imu-axes", "--lever-arm"} <= set(listed["Inertial sensor (IMU)"])
    assert "--threads" in listed["Other options"]
