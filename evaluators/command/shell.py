"""Values inside a shell script, such that a label stays text wherever it stands."""

import re
import shlex
from collections.abc import Sequence

#: Stands in a rendered script for the value of this index. No study's text has a NUL in it.
MARK = "\0{}\0"
_MARK = re.compile(r"\0(\d+)\0")
_HEREDOC = re.compile(r"<<-?[ \t]*(\\?)([\"']?)([\w.-]+)\2")
_SHELLS = re.compile(r"(?:^|/)(?:sh|bash|dash|ksh|zsh)$")
_TOKEN = re.compile(
    r"""(?P<comment>\#.*) | (?P<end>[;|&\n]+) | (?P<redirection>\d*(?:>[>&|]?|<(?!<)))
    | (?P<word>(?:\{\{.*?\}\}|'[^']*'|"(?:\\.|[^"\\])*"|\\.|[^\s;|&<>()`'"\\])+) | \S""",
    re.VERBOSE,
)
_FORMS = {"'": "'\"${%s}\"'", '"': "${%s}", "#": "${%s}"}


def is_shell(program: str) -> bool:
    """Whether a program is a Bourne shell."""
    return bool(_SHELLS.search(program))


def is_script(name: str, text: str) -> bool:
    """Whether a file is for a Bourne shell."""
    first = text.partition("\n")[0]
    if first.startswith("#!"):
        return any(is_shell(word) for word in first[2:].split())
    return name.endswith((".sh", ".bash"))


def with_values(text: str, values: Sequence[str]) -> str:
    """Plain text with each mark replaced by its value."""
    return _MARK.sub(lambda mark: values[int(mark[1])], text)


def with_variables(script: str, values: Sequence[str]) -> str:
    """The script with each mark replaced by a shell variable, which is set at the top.

    A shell never reads the value of a variable as code. Following the quotes only keeps it in one word.
    """
    if not _MARK.search(script):
        return script
    body = _replace_marks(script, values)
    settings = "".join(f"_value{i}={shlex.quote(value)}\n" for i, value in enumerate(values))
    # Comments at the top may be `#!` or a scheduler's directives, which must stay there.
    top = len(re.match(r"(?:[ \t]*(?:#.*)?\n)*", body)[0])  # type: ignore[index]
    return body[:top] + settings + body[top:]


def _replace_marks(script: str, values: Sequence[str]) -> str:
    out: list[str] = []
    states = [""]  # Nested: plain or in `(`, in a quote, in a comment.
    heredocs: list[re.Match[str]] = []
    position = 0
    while position < len(script):
        state, character, taken = states[-1], script[position], script[position]
        if mark := _MARK.match(script, position):
            out.append(_FORMS.get(state, '"${%s}"') % f"_value{mark[1]}")
            position = mark.end()
            continue
        if state in ("'", "#"):
            if character == ("'" if state == "'" else "\n"):
                states.pop()
        elif character == "\\" and script[position + 1 : position + 2] != "\0":
            taken = script[position : position + 2]
        elif script.startswith("$(", position):
            states.append("(")
            taken = "$("
        elif character == state or (character, state) == (")", "("):
            states.append("(") if character == "(" else states.pop()
        elif character == "`" or (state != '"' and character in "'\"("):
            states.append(character)
        elif state != '"' and character == "#" and not script[position - 1 : position].strip():
            states.append("#")
        elif (
            state != '"'
            and script[position - 1 : position] != "<"
            and (doc := _HEREDOC.match(script, position))
        ):
            heredocs.append(doc)
            taken = doc[0]
        out.append(taken)
        position += len(taken)
        while taken == "\n" and heredocs and states[-1] not in ("'", '"'):
            body, position = _heredoc(script, position, heredocs.pop(0), values)
            out.append(body)
    return "".join(out)


def _heredoc(script: str, start: int, opening: re.Match[str], values: Sequence[str]) -> tuple[str, int]:
    closing = re.compile(rf"^\t*{re.escape(opening[3])}$", re.MULTILINE).search(script, start)
    end = closing.end() if closing else len(script)
    if opening[1] or opening[2]:
        # Nothing is expanded here, so the value goes in as it is; on one line it cannot end the document.
        return with_values(script[start:end], [value.replace("\n", " ") for value in values]), end
    return _MARK.sub(r"${_value\1}", script[start:end]), end


def simple_commands(script: str) -> list[list[str]]:
    """The words of each command, less the files written to, up to the first one that is not plain."""
    commands: list[list[str]] = [[]]
    redirection = ""
    for token in _TOKEN.finditer(script.replace("\\\n", "")):
        if token["end"]:
            commands.append([])
        elif token["redirection"]:
            redirection = token[0]
        elif token["word"] and (commands[-1] or not redirection):
            commands[-1] += [] if ">" in redirection else [_unquoted(token[0])]
            redirection = ""
        elif not token["comment"]:
            # What stands before `(` may be the name of a new function.
            commands[-1] = [] if token.string.startswith("()", token.start()) else commands[-1]
            break
    return [words for words in commands if words]


def _unquoted(word: str) -> str:
    try:
        return " ".join(shlex.split(word))
    except ValueError:
        return word
