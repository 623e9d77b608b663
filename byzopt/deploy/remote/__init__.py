"""Agents on other hosts: keys, and both ends of the TCP link."""
