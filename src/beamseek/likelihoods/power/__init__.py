"""Radios that report only each beam's power, in decibels."""
