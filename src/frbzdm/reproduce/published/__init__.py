"""The field's later results beside ours: the insides of ``frbzdm reproduce PAPER``.

`papers` holds what each paper found, and ``runs/`` its run file. Each of its `analyses` computes
one statistic from that file.
"""
