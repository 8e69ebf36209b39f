"""The reference pages follow the code. `python -m tests.dowsn.test_reference` rewrites the settings table."""

import dataclasses
import re
from pathlib import Path

import pytest
from click.testing import CliRunner

from dowsn import result
from dowsn.cli import dowsn
from dowsn.cli.options import FLAGS, flag
from dowsn.records.tables import TABLES
from dowsn.scenario.settings import SETTINGS
from dowsn.support.values import Boolean, Choice
from dowsn_broker.record import schema

DOCS = Path(__file__).resolve().parents[2] / "docs"
PAGE = DOCS / "commands.md"
BEGIN = (
    "<!-- Written by `python -m tests.dowsn.test_reference`, from deploy/dowsn/scenario/settings.py. -->\n"
)
END = "<!-- End of the written part. -->\n"


def settings_table():
    rows = [("Flag", "Meaning", "Values", "Default"), ("---",) * 4]
    for name in FLAGS:
        setting = SETTINGS[name]
        kind = setting.kind
        usage = f"{flag(name)} {setting.metavar or ''}".strip()
        values = ", ".join(f"`{each}`" for each in kind.names) if isinstance(kind, Choice) else kind.allowed
        usual = setting.usual or ("false" if isinstance(kind, Boolean) else "none")
        rows.append((f"`{usage}`", setting.help, values, usual.replace("<", "\\<")))
    return "".join("| " + " | ".join(cell.replace("|", "\\|") for cell in row) + " |\n" for row in rows)


def up_to_date(page):
    before, rest = page.split(BEGIN)
    return f"{before}{BEGIN}\n{settings_table()}\n{END}{rest.split(END)[1]}"


def test_the_settings_table_is_up_to_date():
    page = PAGE.read_text(encoding="utf-8")

    assert page == up_to_date(page), "run `python -m tests.dowsn.test_reference`"


@pytest.mark.parametrize("command", dowsn.commands)
def test_each_command_has_its_line(command):
    assert f" `dowsn {command}" in PAGE.read_text(encoding="utf-8")


@pytest.mark.parametrize("command", ["run", "broker"])
def test_help_lists_each_flag_once_under_a_topic_within_80_columns(command):
    text = CliRunner().invoke(dowsn, [command, "--help"], terminal_width=78).output
    topics = dict(re.findall(r"^(\w.*):\n((?:  .*\n)+)", text, re.MULTILINE))
    listed = re.findall(r"^  --(?:\[no-\])?([\w-]+)", text, re.MULTILINE)

    assert sorted(listed) == sorted(p.opts[0][2:] for p in dowsn.commands[command].params[1:])
    assert next(iter(topics)) == "Common options"
    assert "--nodes N" in topics["Common options"]
    assert "SCENARIO" not in topics["Common options"]
    assert "--range METRES" in topics["The radio"]
    assert "--battery" in topics["Time and energy"]
    assert max(map(len, text.splitlines())) <= 80


def test_the_record_page_names_every_table_column_and_field():
    names = {*TABLES, *(column for table in TABLES.values() for column in table.columns)}
    names |= set(re.findall(r"\b[a-z_]+\b", schema.TABLES))
    for kind in vars(result).values():
        if isinstance(kind, type) and dataclasses.is_dataclass(kind):
            names |= {field.name for field in dataclasses.fields(kind)}

    assert names - set(re.findall(r"`(\w+)`", (DOCS / "record.md").read_text(encoding="utf-8"))) == set()


if __name__ == "__main__":
    PAGE.write_text(up_to_date(PAGE.read_text(encoding="utf-8")), encoding="utf-8")
