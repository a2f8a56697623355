"""This package revalues trades under scenarios, of which theta is one."""
