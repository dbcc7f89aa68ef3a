"""Everything about an option follows from its one declaration."""

import pytest
from helpers import SAMPLE, SAMPLE_INPUTS, in_process

import gencorr_cli
from gencorr_cli import InputError
from gencorr_cli.messages import flag
from gencorr_cli.options.kinds import Number, Whole
from gencorr_cli.options.offered import OFFERED, python_keywords
from gencorr_cli.options.settings import OPTIONS, Settings

RANGED = [
    (command, name)
    for command in ("screen", "interact")
    for name, option in python_keywords(command).items()
    if isinstance(option.kind, Whole | Number)
]


@pytest.mark.parametrize(("command", "name"), RANGED)
def test_both_interfaces_refuse_a_value_below_the_range(command, name):
    value = int(OPTIONS[name].kind.lowest) - 1
    with pytest.raises(InputError, match=f"{flag(name)} cannot be {value}") as typed:
        in_process(command, *SAMPLE_INPUTS, flag(name), value)
    with pytest.raises(InputError) as called:
        getattr(gencorr_cli, command)(SAMPLE, SAMPLE_INPUTS[2], **{name: value})
    assert typed.value.remedy == called.value.remedy == f"Give {OPTIONS[name].kind.allowed}."


def test_every_option_is_offered_by_some_command():
    assert OPTIONS.keys() - {"recommended_options"} <= {
        name for options in OFFERED.values() for name in options
    }


@pytest.mark.parametrize("command", OFFERED)
def test_help_is_written_in_sentences(command):
    for option in OFFERED[command].values():
        assert option.help[0].isupper() and option.help.endswith(".")
        assert len(option.help.partition(". ")[0].split()) >= 3, option.help


def test_a_work_folder_compares_only_what_decides_the_result(tmp_path):
    plain = Settings.create(genotypes=["g"], with_="list.txt")
    elsewhere = Settings.create(genotypes=["g"], with_="list.txt", threads=3, work_dir="w")
    assert plain.deciding() == elsewhere.deciding()
    assert plain.deciding()["with"] == str(tmp_path / "list.txt")
    assert plain.deciding() != Settings.create(genotypes=["g"], with_="list.txt", seed=1).deciding()


def test_stored_options_give_the_same_settings():
    settings = Settings.create(genotypes=["g"], with_="list.txt", chr="1,X", clump=True, norm=3)
    assert Settings.from_stored(settings.described()) == settings
