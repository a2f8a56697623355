"""Steps the rates under either measure, and shows them as deflated bonds. Sees no product.

Arrays keep paths on their last axis. Rows and bonds are numbered as in `model/grid.py`.
"""
