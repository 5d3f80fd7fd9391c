"""Each algorithm with a small study of the kind that it takes."""

from dataclasses import dataclass, field

from tests.support.studies import plain_study


@dataclass(frozen=True)
class Case:
    name: str
    objectives: tuple[str, ...] = ("f",)
    takes_constraints: bool = True
    #: Only to keep the suite quick.
    settings: dict = field(default_factory=dict)

    def __str__(self):
        return f"{self.name}-{len(self.objectives)}"

    def goals(self, design):
        centres = (0.3, -0.4)
        return {
            name: (design["x"] - centres[m]) ** 2 + design["y"] ** 2 for m, name in enumerate(self.objectives)
        }

    def study(self, function=None, **keys):
        own = {
            "evaluators": {"goals": {"python": function or self.goals, "outputs": list(self.objectives)}},
            "objectives": dict.fromkeys(self.objectives, "minimize"),
            "algorithm": {"name": self.name, **self.settings},
            "budget": {"calls": 30},
        }
        return plain_study(**own | keys)

    def with_constraint(self, constraint=lambda design: 0.2 - design["x"] - design["y"], **keys):
        study = self.study(**{"constraints": {"g": {"max": 0}}, "budget": {"calls": 50}} | keys)
        study["evaluators"]["g"] = {"python": constraint}
        return study


TWO = ("f", "f2")
WITH_OBJECTIVES = {1: Case("auto"), 2: Case("auto", TWO)}
CASES = [
    *WITH_OBJECTIVES.values(),
    Case("random"),
    Case("random", TWO),
    *(Case(name) for name in ("d-sa-c2ode", "d-gpeme-ch", "sa-c2ode", "gpeme-ch", "c2ode")),
    Case("adsapso", TWO, False, {"generations": 3}),
    Case("cdnnea", TWO, False, {"training_steps": 30, "generations": 2, "passes": 5}),
    Case("maoea-egng", TWO, False),
    Case("smaofa", TWO, False),
]
CONSTRAINED = [case for case in CASES if case.takes_constraints]
