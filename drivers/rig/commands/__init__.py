"""`driver: commands`: any steerer or meter that is told what to do in lines of text."""
