"""Engines that share a batch's rows among processes: on this machine's cores, or through Dask.

A row's outcome does not depend on its batch, so no way of sharing can change a result.
"""
