"""Cleaning the samples between rtl_tcp and a program that speaks its protocol."""
