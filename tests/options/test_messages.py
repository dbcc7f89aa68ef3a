"""A message names an option through its declaration, and each interface spells it out."""

import ast
import pickle
import re

import pytest
from helpers import ROOT

from gencorr_cli import InputError
from gencorr_cli.messages import flag, in_flags, mention
from gencorr_cli.notices import Code
from gencorr_cli.options.kinds import Choice, Switch
from gencorr_cli.options.offered import OFFERED, in_keywords

DECLARED = {name: option for options in OFFERED.values() for name, option in options.items()}
PACKAGE = ROOT / "gencorr_cli"
# The command line and the report always speak of flags.
SHARED_WITH_PYTHON = [
    path
    for path in sorted(PACKAGE.rglob("*.py"))
    if not {"cli", "report"} & set(path.relative_to(PACKAGE).parts)
]


def nodes_of(path):
    """Without the docstrings."""
    tree = ast.parse(path.read_text())
    docstrings = {node.value for node in ast.walk(tree) if isinstance(node, ast.Expr)}
    return [x for x in ast.walk(tree) if not (x in docstrings and isinstance(x, ast.Constant))]


@pytest.mark.parametrize(
    ("name", "value", "typed", "keyword"),
    [
        ("kinship", "auto", "--kinship auto", 'kinship="auto"'),
        ("kinship", "FILE", "--kinship FILE", "kinship=FILE"),
        ("pcs", None, "--pcs", "`pcs`"),
        ("loco", None, "--loco", "loco=True"),
        ("no_guards", None, "--no-guards", "no_guards=True"),
        ("top", 5, "--top 5", "top=5"),
        ("with_", None, "--with", "`with_`"),
        ("missing_values", "NA,-9", "--missing-values NA,-9", 'missing_values="NA,-9"'),
        ("missing_calls", -1, "--missing-calls=-1", 'missing_calls="-1"'),
        ("memory", "800M", "--memory 800M", 'memory="800M"'),
        ("id_column", "to", "--id-column to", 'id_column="to"'),
        ("case", "'A B=1'", "--case 'A B=1'", 'case="A B=1"'),
        ("pcs_out", None, "--pcs-out", '`tables["pcs"]`'),
    ],
)
def test_each_interface_spells_a_mention(name, value, typed, keyword):
    message = f"Use {mention(name, value)}, twice {mention(name, value)}."
    assert in_flags(message) == f"Use {typed}, twice {typed}."
    assert in_keywords(message) == f"Use {keyword}, twice {keyword}."


def test_other_words_stay_as_they_are():
    message = "Run plink --make-bed --maf 0.1 on a--top and x/--pcs, for the trait --loco."
    assert in_keywords(message) == in_flags(message) == message


def test_an_error_keeps_its_mentions_on_the_way_from_a_worker():
    error = pickle.loads(pickle.dumps(InputError("No room.", f"Raise {mention('memory')}.")))
    assert error.remedy == "Raise --memory." and in_keywords(error.args[1]) == "Raise `memory`."


def test_every_mention_is_of_a_declared_option_and_a_value_that_it_takes():
    calls = [
        node
        for path in SHARED_WITH_PYTHON
        for node in nodes_of(path)
        if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "mention"
    ]
    literal = [call.args for call in calls if isinstance(call.args[0], ast.Constant)]
    assert len(literal) > 200
    for name, *values in literal:
        kind = DECLARED[name.value].kind
        assert not (values and isinstance(kind, Switch)), name.value
        if values and isinstance(values[0], ast.Constant) and isinstance(kind, Choice):
            assert values[0].value in kind.words


def test_a_value_is_inside_its_mention():
    """Otherwise Python would say `method` joint, and not method="joint"."""
    outside = []
    for path in SHARED_WITH_PYTHON:
        for name, word in re.findall(r"mention\('(\w+)'\)\} (\w+)", path.read_text()):
            kind = OFFERED["screen"].get(name, DECLARED[name]).kind
            if word in getattr(kind, "words", ()) or word.isdigit():
                outside.append(f"{path.name}: {name} {word}")
    assert outside == []


def test_no_message_spells_a_flag_by_hand():
    flags = {flag(name) for name in DECLARED}
    by_hand = [
        f"{path.name}:{node.lineno}: {word}"
        for path in SHARED_WITH_PYTHON
        for node in nodes_of(path)
        if isinstance(node, ast.Constant) and isinstance(node.value, str)
        for word in re.findall(r"--[a-z][a-z\d-]*", node.value)
        if word in flags
    ]
    assert by_hand == []


def test_the_manual_lists_every_code_with_its_severity():
    rows = re.findall(
        r"^\| `([a-z-]+)` \| (note|doubt) \|", (ROOT / "docs/output.md").read_text(), re.M
    )
    assert rows == [(code.label, code.severity) for code in Code]
