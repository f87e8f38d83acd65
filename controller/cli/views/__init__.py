"""What commands show in a terminal: tables, JSON, pictures and live screens.

It may import any folder but the commands.
"""
