"""Print Markdown tables, in the form that the manual shows them."""


def print_table(title, rows, digits=4):
    """Print a list of dicts under a heading."""

    def text(value):
        return f"{value:.{digits}g}" if isinstance(value, float) else str(value)

    print(f"\n## {title}\n")
    for cells in (rows[0], ["---"] * len(rows[0]), *(map(text, row.values()) for row in rows)):
        print(f"| {' | '.join(cells)} |", flush=True)
