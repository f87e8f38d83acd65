from drivers.files.text import notice

__all__ = ["notice"]
