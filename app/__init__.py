"""The service: schemas, routes, the worker pool, the command, the client and the page."""
