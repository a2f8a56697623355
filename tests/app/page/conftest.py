import pytest

from tests.app.page.driving import KEEP_CALLS, new_tab


@pytest.fixture(scope="module")
def tab():
    """One for a file's tests, since a new one spends seconds on compiling Plotly."""
    with new_tab() as page:
        page.add_init_script(KEEP_CALLS)
        yield page


@pytest.fixture
def blank(tab):
    """A page that must raise no error, and ask for nothing beyond the service."""
    faults = []

    def note(fault):
        faults.append(fault)

    def note_if_outside(request):
        if not request.url.startswith(("http://127.0.0.1:", "blob:", "data:")):
            note(request.url)

    tab.set_viewport_size({"width": 1300, "height": 900})
    tab.on("pageerror", note)
    tab.on("request", note_if_outside)
    yield tab
    tab.goto("about:blank")
    tab.unroute_all()
    tab.remove_listener("pageerror", note)
    tab.remove_listener("request", note_if_outside)
    assert faults == []
