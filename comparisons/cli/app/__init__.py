"""The local page. A form is spelt as a command, which a worker runs; the server only shows files.

``server`` guards and listens, ``views`` answers, and ``runs`` follows each analysis. ``questions``,
``forms`` and ``steps`` say what is asked, and ``shelf`` keeps it on disk. In the ``workers`` run
``looking``, which reads a file, ``fitting`` and ``scoring``.
"""
