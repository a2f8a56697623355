"""A process says here, before it imports any schema, how much of them it needs."""

# The command reads one request and writes no OpenAPI document. So it needs no descriptions, which
# pydantic finds by parsing the source, and no validators but those that the request reaches.
for_one_request = False
