"""The command line, one module a command. `main.COMMANDS` lists them; each is imported only when it runs.

It may import any folder. Only `__main__.py` imports it.
"""
