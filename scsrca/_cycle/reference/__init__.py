"""Place cells by the absolute levels of their markers."""
