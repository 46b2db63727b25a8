"""Tests of whether a model fits its data, from how the other observations predict each one."""
