"""A PyTensor back end that compiles a graph of known shapes to one LLVM function.

It knows nothing of our models, and imports nothing else of ours.

    graph ─► lowering ─► steps ─► schedule ─► loops ─► assembly ─► machine

``checking`` is the way in, and holds the result to PyTensor's. ``program`` lowers the graph. What
is known beforehand is computed at once by PyTensor; the rest goes to one short function for each
operation, in ``scalars`` and ``tensors``. Those work on ``arrays``, which record steps instead of
computing.

Every number is a double, so integers are exact up to 2⁵³. Where PyTensor would raise an error at
run time, for a failed assertion or an index out of range, every output is NaN.
"""
