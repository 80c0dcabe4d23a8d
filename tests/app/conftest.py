import pytest

from tests.app.serving import Server


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("shelf")) as own:
        yield own
