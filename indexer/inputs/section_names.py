"""The function that an annotator's name for a section stands for."""

import re

_PATTERNS = (  # the first that matches counts
    ("silence", r"^(silence|si|applause|noise|talking)$"),
    ("instrumental", r"instr|solo|interl|break|trans|theme|guitar|pre.?verse"),
    ("intro", r"intro"),
    ("outro", r"outro|coda|^fade|^end|^fine$|^out$"),
    ("verse", r"pre.?(chorus|refrain)|verse|couplet|strof|^v\d*$"),
    ("chorus", r"chorus|refr|ritornello|hook|^(ch|ref)\d*$"),
    ("bridge", r"bridge|middle|special"),
)


def function_of(name: str) -> str | None:
    """None for a name that tells nothing, such as a letter. A pre-chorus counts as verse."""
    name = name.strip().lower()
    return next((function for function, pattern in _PATTERNS if re.search(pattern, name)), None)
