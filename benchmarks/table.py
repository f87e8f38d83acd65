"""A table of the scoreboard, and the limits that its figures are held to."""

from dataclasses import dataclass, field


@dataclass
class Table:
    columns: list[str]
    rows: list[list[str]] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)

    def add(self, *cells: object) -> None:
        self.rows.append([str(cell) for cell in cells])

    def require(self, holds: bool, limit: str) -> None:
        """Hold the latest row to a limit. A failure goes to stderr and the exit code, not into the table."""
        if not holds:
            self.failures.append(f"{' | '.join(self.rows[-1])}: {limit}")

    def markdown(self) -> str:
        header, *rows = (f"| {' | '.join(cells)} |" for cells in (self.columns, *self.rows))
        return "\n".join([header, "|---" * len(self.columns) + "|", *rows])
