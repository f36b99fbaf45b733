import pytest

from beamseek.cli import main


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Run `beamseek` in a scratch folder, expect a status, and return what it printed."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, status=0):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        assert stop.value.code == status, printed.err
        return printed

    return run
