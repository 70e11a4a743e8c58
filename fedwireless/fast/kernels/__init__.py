"""Compiled inner loops. Each is tested against a plain transcription of its equations."""
