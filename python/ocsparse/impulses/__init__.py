"""Impulsive noise: its removal from streams and from symbols, and a source of it."""
