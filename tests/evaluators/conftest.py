from tests.evaluators.studies import workshop_fixture  # noqa: F401
