"""The command line. `main.COMMANDS` lists the commands; each one's module is imported only when it runs.

It may import any folder. Only `__main__.py` imports it.
"""
