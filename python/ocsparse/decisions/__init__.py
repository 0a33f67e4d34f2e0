"""Blind decisions on the carriers of an unbroken OFDM signal, which bring back what a burst has hidden."""
