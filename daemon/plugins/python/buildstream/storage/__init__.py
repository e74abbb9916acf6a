"""The Directory API."""

from .directory import Directory, DirectoryError, FileStat, FileType

__all__ = ["Directory", "DirectoryError", "FileStat", "FileType"]
