import pytest

from drivers import Codebook


class TableRadio:
    """A radio with no known truth, whose readings come from a list."""

    def __init__(self, rss_db, codebook=None):
        self.rss_db = list(rss_db)
        self.codebook = codebook or Codebook.ordered(len(self.rss_db))
        self.selected = None

    def measure(self, beams):
        return [self.rss_db[self.codebook.position(beam)] for beam in beams]

    def select(self, beam):
        self.selected = beam

    def close(self):
        pass


@pytest.fixture(scope="session")
def table_radio():
    return TableRadio
