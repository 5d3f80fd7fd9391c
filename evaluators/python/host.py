"""The child process that runs users' functions, one call at a time, until one crashes or times out.

Requests come pickled on standard input: the files and the search path, then ("load", ...) and ("call", ...).
"""

import faulthandler
import os
import pickle
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

from evaluators.errors import SetupError
from evaluators.python.calling import UserFunction


def main() -> None:
    """Serve until standard input ends."""
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    # The function reads end of file, and what it prints goes to the log.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    if sys.version_info >= (3, 14):
        # The C stack would push the function's own frames out of the end of the log, which is what is kept.
        faulthandler.enable(c_stack=False)
    else:
        faulthandler.enable()
    files, scratch, search_path = pickle.load(requests)
    sys.path += [entry for entry in search_path if entry not in sys.path]
    folder: Path = files.locate(scratch)
    sys.path.append(str(folder))
    functions: dict[str, UserFunction] = {}
    while requests.peek(1):
        kind, name, *arguments = pickle.load(requests)
        os.chdir(folder)
        reply: Any
        if kind == "load":
            serialised, outputs, has_needs, sizes = arguments
            try:
                functions[name] = UserFunction(serialised.load(folder), outputs, has_needs, sizes)
                reply = functions[name].extras
            except SetupError as error:
                reply = str(error)
        else:
            reply = functions[name](*arguments)
        with suppress(OSError, ValueError, AttributeError):
            sys.stdout.flush()
            sys.stderr.flush()
        pickle.dump(reply, replies)
        replies.flush()
