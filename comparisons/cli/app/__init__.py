"""The local page. A form is spelt as a command, which a worker runs; the server only shows files.

===========  ==================================================================================
Server       ``server`` guards and listens; ``views`` answers; ``runs`` follows each analysis
Both         ``questions``, ``forms`` and ``steps`` say what is asked; ``shelf`` keeps it on disk
``workers``  ``looking`` and ``guessing`` read a file; ``fitting`` and ``script``; ``scoring``
===========  ==================================================================================
"""
