"""Finds the changes between two OpenAPI documents that would break a caller."""

BOUNDS = (
    "maximum",
    "minimum",
    "maxLength",
    "minLength",
    "maxItems",
    "minItems",
    "pattern",
    "format",
)


def breaks(old, new):
    found = []
    for path, methods in old["paths"].items():
        for method, before in methods.items():
            after = new["paths"].get(path, {}).get(method)
            if after is None:
                found.append(f"{method} {path} is gone")
                continue
            bodies = [
                (True, "request", before.get("requestBody", {}), after.get("requestBody", {}))
            ]
            bodies += [
                (False, s, r, after["responses"].get(s, {})) for s, r in before["responses"].items()
            ]
            for is_request, name, was, now in bodies:
                for kind, content in was.get("content", {}).items():
                    other = now.get("content", {}).get(kind, {"schema": {"type": "gone"}})
                    comparison = Comparison(old, new, is_request)
                    found += comparison.of(content["schema"], other["schema"], f"{path} {name}")
    return found


def _keeps(was, now):
    """A default object may gain a field that is null, which says the same as leaving it out."""
    if isinstance(was, dict) and isinstance(now, dict):
        now = {name: value for name, value in now.items() if name in was or value is not None}
    return was == now


class Comparison:
    """A request may only accept more; a reply may only promise more."""

    def __init__(self, old, new, is_request):
        self.old, self.new, self.is_request, self.open = old, new, is_request, []

    def of(self, was, now, where):
        if (was, now) in self.open:
            return []
        self.open.append((was, now))
        olds, news = alternatives(self.old, was), alternatives(self.new, now)
        if self.is_request:
            tries = [[self.single(o, n, where) for n in news] for o in olds]
        else:
            tries = [[self.single(o, n, where) for o in olds] for n in news]
        found = [problem for attempts in tries for problem in min(attempts, key=len)]
        if self.is_request and not _keeps(was.get("default"), now.get("default")):
            found.append(f"{where}: its default has changed")
        self.open.pop()
        return found

    def single(self, was, now, where):
        if was.get("type") != now.get("type"):
            return [f"{where}: its type has changed"]
        narrow, wide = (was, now) if self.is_request else (now, was)
        found = [
            f"{where}: {b} has changed" for b in BOUNDS if b in wide and wide[b] != narrow.get(b)
        ]
        if values(wide) and not (values(narrow) and values(narrow) <= values(wide)):
            found.append(f"{where}: its values have changed")
        newly = set(wide.get("required", ())) - set(narrow.get("required", ()))
        found += [f"{where}.{name}: whether it is required has changed" for name in newly]
        for name, schema in was.get("properties", {}).items():
            other = now.get("properties", {}).get(name)
            found += (
                [f"{where}.{name} is gone"]
                if other is None
                else self.of(schema, other, f"{where}.{name}")
            )
        for part in ("items", "additionalProperties"):
            if isinstance(was.get(part), dict):
                found += self.of(was[part], now.get(part) or {}, f"{where}[]")
        return found


def values(schema):
    return set(schema.get("enum", ())) | ({schema["const"]} if "const" in schema else set())


def alternatives(document, schema):
    if "$ref" in schema:
        return alternatives(
            document, document["components"]["schemas"][schema["$ref"].rsplit("/", 1)[1]]
        )
    members = schema.get("anyOf") or schema.get("oneOf")
    return (
        [one for member in members for one in alternatives(document, member)]
        if members
        else [schema]
    )
