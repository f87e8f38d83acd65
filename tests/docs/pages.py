"""Reads the manual's pages, and turns each into the shell script that a reader would type.

```sh       runs, except lines that install or build; a line ending in ` &` runs until the page ends
```python   runs as a script
```console  is not run: it shows output, or needs hardware or root
any other   is written to a file if its first line is a comment with a file name, as in `# rig.yaml`
"""

import re
import shlex
import textwrap
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]

FENCE = re.compile(r"^( *)```(\w*)\n(.*?)^\1```$", re.MULTILINE | re.DOTALL)
_FILE_NAME = re.compile(r"# (\w[\w./-]*\.\w+)\n")
# CI runs these for real, in steps of its own.
_INSTALLS = re.compile(r"(^|&& *)(make|pipx?|git|python3? -m (pip|venv)|(\.|source) \S*activate)( |$)")

# A reader sees a server's first words before typing the next command. LOG is the page's output.
_PRELUDE = """set -eo pipefail
trap 'echo "FAILED: $BASH_COMMAND"' ERR
logged() { wc -c <"$LOG"; }
await_output() { for _ in {1..300}; do [ "$(logged)" = "$1" ] || break; sleep 0.1; done; }
"""


class Block(NamedTuple):
    language: str
    text: str

    def lines(self):
        return self.text.replace("\\\n", " ").replace(".venv/bin/", "").splitlines()


def blocks(markdown):
    return [Block(language, textwrap.dedent(text)) for _indent, language, text in FENCE.findall(markdown)]


def shell_script(markdown):
    steps = [_PRELUDE]
    for block in blocks(markdown):
        if block.language == "sh":
            steps += [_shell_step(line) for line in block.lines() if not _INSTALLS.search(line)]
        elif block.language != "console" and (named := _FILE_NAME.match(block.text)):
            steps.append(f"mkdir -p {Path(named[1]).parent}; printf %s {shlex.quote(block.text)} >{named[1]}")
        if block.language == "python":
            steps.append(f"python -c {shlex.quote(block.text)}")
    return "\n".join(steps) + "\n"


def _shell_step(line):
    in_background = re.search(r" &\s*(#.*)?$", line)
    return f'before=$(logged)\n{line}\nawait_output "$before"' if in_background else line


def shown_commands(markdown):
    """Yield the arguments of each `beamctl` command in the console blocks."""
    for block in blocks(markdown):
        for line in block.lines() if block.language == "console" else ():
            if line.startswith("$ "):
                yield from _beamctl_arguments(line[2:])


def _beamctl_arguments(line):
    lexer = shlex.shlex(re.sub(r"(?<= )2>", ">", line), posix=True, punctuation_chars=True)
    lexer.whitespace_split = True
    commands = [[]]
    for word in lexer:
        if set(word) <= set(lexer.punctuation_chars):
            commands.append([] if set(word) <= set("|&;()") else [word])
        elif commands[-1] or word != "sudo":
            commands[-1].append(word)
    return [words[1:] for words in commands if words and Path(words[0]).name == "beamctl"]


def anchors(markdown):
    headings = re.findall(r"^#+ (.*)", FENCE.sub("", markdown), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def relative_links(markdown):
    prose = re.sub(r"`[^`\n]*`", "", FENCE.sub("", markdown))
    return [target for target in re.findall(r"\]\(([^)\s]+)", prose) if not re.match(r"[a-z]+:", target)]
