"""The gridro command: arguments in, one library call, result out."""

from gridro.cli.app import main

__all__ = ["main"]
