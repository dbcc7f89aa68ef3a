"""Prints docs/commands.md from the command line's own declarations."""

from gencorr_cli.cli.commands import COMMANDS
from gencorr_cli.cli.options import PANELS, Option, flags_of


def spelled(name: str, option: Option) -> str:
    flags = [] if option.argument else [", ".join(flags_of(name))]
    return f"`{' '.join([*flags, option.metavar or '']).strip()}`"


def print_table(options: dict[str, Option]) -> None:
    print("\n| | |\n|---|---|")
    for name, option in options.items():
        print(f"| {spelled(name, option)} | {option.help} |")


print("# Commands\n\n<!-- Made by `make docs`. -->")
for command in COMMANDS.values():
    about, _, example = command.help.partition("Example: ")
    print(f"\n## gencorr {command.name}\n\n{about}    {example}")
    print_table({name: x for name, x in command.options.items() if not x.panel})
    print()
    for panel, options in PANELS.items():
        taken = [
            f"`{flags_of(name)[0]}`" for name, x in command.options.items() if x.panel == panel
        ]
        if taken:
            link = f"[{panel}](#{panel.lower().replace(' ', '-')})"
            print(f"- {link}: {'all' if len(taken) == len(options) else ', '.join(taken)}")
print("\n## Options")
for panel, options in PANELS.items():
    print(f"\n### {panel}")
    print_table(options)
