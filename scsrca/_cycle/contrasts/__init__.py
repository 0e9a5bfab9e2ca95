"""Place cells by the differences among the cells at hand."""
