"""The removal of narrowband interference from streams and from symbols."""
