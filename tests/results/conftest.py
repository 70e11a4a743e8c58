import pytest
from matplotlib.figure import Figure


@pytest.fixture
def drawn(monkeypatch):
    """The figures that are saved as PNG."""
    figures, save = [], Figure.savefig

    def record(figure, file, format, **options):
        figures.extend([figure] * (format == "png"))
        save(figure, file, format=format, **options)

    monkeypatch.setattr(Figure, "savefig", record)
    return figures
