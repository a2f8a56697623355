import io
import json

import pytest

from app.cli.main import main


@pytest.fixture
def run(capsys, monkeypatch):
    """The command's exit code, output and errors. `stdin` is a JSON document."""

    def run(*arguments, stdin=None):
        monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(json.dumps(stdin).encode())))
        return main(arguments), *capsys.readouterr()

    return run
