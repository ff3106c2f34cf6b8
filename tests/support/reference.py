"""Makes docs/reference/commands.md from the commands' own help: `make reference`."""

from click.testing import CliRunner

from sfevents.cli.commands import cli


def reference():
    parts = ["# Commands\n\nThis page is each command's `--help`. `make reference` writes it."]
    for words in ([], *([name] for name in cli.commands)):
        result = CliRunner().invoke(
            cli, [*words, "--help"], prog_name="sfevents", terminal_width=80
        )
        parts.append(f"## {' '.join(['sfevents', *words])}\n\n```text\n{result.stdout}```")
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    print(reference(), end="")
