"""Preparing whole histories for a material with memory. Every cycle and hold stays, in order.

`joining` makes one record of each specimen's pieces. `history` then removes what the machine added, with
the tests of `cleaning`, and `lost_contact` the rows in which the specimen did not follow the grips.
"""
