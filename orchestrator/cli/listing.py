"""`orchestrator list`."""

import textwrap


def list_names() -> None:
    """List the built-in algorithms, with their settings, and the benchmark problems."""
    from algorithms import registry
    from evaluators import problems

    def block(text: str, first: str) -> None:
        print(textwrap.fill(text, 100, initial_indent=first, subsequent_indent=" " * len(first)))

    print("Algorithms (algorithm: NAME, or file.py:Class for your own)")
    for name in registry.NAMES:
        method = registry.get(name)
        block((method.__doc__ or "").strip().splitlines()[0], f"  {name:<12}")
        if settings := method.settings_type().model_dump():
            block(", ".join(f"{key}={value}" for key, value in settings.items()), " " * 14)
    print("\nProblems (problem: {name: NAME})")
    block(", ".join(problems.names()), "  ")
