"""Checks, messages, the log, progress, threads and memory."""
