from tests.collecting import analysed  # noqa: F401
