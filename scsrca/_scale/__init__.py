"""What a matrix holds, and converting it."""
