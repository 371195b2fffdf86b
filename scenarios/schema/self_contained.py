"""Whether a plug-in's source alone says what it does: it may use only what computes, and reads nothing."""

import ast
import re

# What is not listed counts as reading from outside, which at worst makes a study repeat its runs.
_ONLY_COMPUTES = re.compile(
    r"(__future__|abc|bisect|cmath|collections|copy|dataclasses|enum|fractions|functools|heapq|itertools|json|math"
    r"|operator|random|statistics|struct|typing)\b.*"
    r"|numpy\.(?!(load|loadtxt|genfromtxt|fromfile|fromregex|memmap|lib|ctypeslib|f2py|rec)\b)[a-zA-Z].*"
    r"|scipy\.(linalg|optimize|special|stats)\b.*"
    r"|tieline\.(Agent|Boundary|Filter|Method|Penalty|Site|SolveError|Stream|methods|network)\b.*"
)
_BUILT_IN_READERS = {"open", "input", "eval", "exec", "__import__", "__builtins__", "__loader__", "__spec__"}
_LIBRARIES = ("numpy", "scipy", "tieline")  # which only compute in part, so that each use of them is looked at


def outside_name(source: bytes) -> str | None:
    """The first name in it that may bring in something else: another module, a file or the environment."""
    nodes = list(ast.walk(ast.parse(source)))
    imported: dict[str, str] = {}  # each local name's full one
    for node in nodes:
        for local, full in _imports(node):
            is_harmless = full in _LIBRARIES or _ONLY_COMPUTES.fullmatch(full)
            if not is_harmless or local == "*" or imported.setdefault(local, full) != full:
                return full
    attribute_of = {node.value: node.attr for node in nodes if isinstance(node, ast.Attribute)}
    for node in nodes:
        if isinstance(node, ast.Name) and node.id in _BUILT_IN_READERS:
            return node.id
        if isinstance(node, ast.Name) and imported.get(node.id) in _LIBRARIES:
            used = ".".join(filter(None, [imported[node.id], attribute_of.get(node)]))
            if not _ONLY_COMPUTES.fullmatch(used):
                return used
    return None


def _imports(node: ast.AST) -> list[tuple[str, str]]:
    """Each name that a statement binds, with the full name of what it stands for."""
    if isinstance(node, ast.ImportFrom):
        module = "." * node.level + (node.module or "")
        return [(alias.asname or alias.name, f"{module}.{alias.name}") for alias in node.names]
    if not isinstance(node, ast.Import):
        return []
    # `import a.b` binds `a`.
    packages = [alias.name.partition(".")[0] for alias in node.names if not alias.asname]
    return [(alias.asname or alias.name, alias.name) for alias in node.names] + [(name, name) for name in packages]
