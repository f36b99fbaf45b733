import pytest


@pytest.fixture
def undrawn(monkeypatch):
    """Sweeps leave out their figures, which take longer than a small study."""
    monkeypatch.setattr("beamseek.studies.pictures.draw_study", lambda study, summary: [])
